"""The containers of one Compose project of ours. Nothing else on the engine is ever listed or touched."""

from collections.abc import Iterator
from contextlib import contextmanager

import docker
from docker.errors import APIError, DockerException
from docker.models.containers import Container
from docker.models.networks import Network

from fleet_core.errors import RunFailedError

_COMPOSE = "com.docker.compose."
# Only compose/compose.yaml sets this label, so a stranger's project of the same name is left alone.
_ROLE = "thermofleet.role"
_ENGINE_TIMEOUT_S, _STOP_TIMEOUT_S = 60, 10
_KILLED = 137


class Project:
    """A Compose project's containers, as the Docker engine sees them."""

    def __init__(self, name: str) -> None:
        self.name = name
        try:
            self._engine = docker.from_env(timeout=_ENGINE_TIMEOUT_S)
        except (DockerException, OSError, ValueError) as error:
            remedy = (
                "join the group docker" if "Permission" in str(error) else "start one, or set DOCKER_HOST"
            )
            raise RunFailedError(f"chaos needs a Docker engine, and none answers: {remedy}") from error

    def containers(self, role: str | None = None) -> list[Container]:
        """In the order of their numbers, running or not."""
        labels = [f"{_COMPOSE}project={self.name}", f"{_COMPOSE}oneoff=False"]
        labels.append(_ROLE if role is None else f"{_ROLE}={role}")
        with _engine_errors("list the containers"):
            found = self._engine.containers.list(all=True, filters={"label": labels}, ignore_removed=True)
        return sorted(found, key=lambda one: int(one.labels.get(f"{_COMPOSE}container-number", 0)))

    def disrupt(self, action: str, container: Container) -> None:
        with _engine_errors(f"{action} {container.name}"):
            if action == "kill":
                container.kill()
                container.wait()
            elif action == "pause":
                container.pause()
            elif action == "restart":
                container.restart(timeout=_STOP_TIMEOUT_S)
            else:
                self._network(container).disconnect(container)

    def heal(self, container: Container) -> bool:
        """Undo whatever disruption its state shows, whoever caused it. False if it shows none."""
        with _engine_errors(f"heal {container.name}"):
            container.reload()
            paused = container.status == "paused"
            killed = container.status == "exited" and container.attrs["State"]["ExitCode"] == _KILLED
            if paused:
                container.unpause()
            network = self._network(container)
            if is_cut := network.name not in container.attrs["NetworkSettings"]["Networks"]:
                # The others find it by its service's name, which a network forgets.
                network.connect(container, aliases=[container.labels[f"{_COMPOSE}service"]])
            if killed:
                container.start()
        return paused or is_cut or killed

    def _network(self, container: Container) -> Network:
        """The one that it was made on, which it remembers while it is cut off."""
        return self._engine.networks.get(container.attrs["HostConfig"]["NetworkMode"])


@contextmanager
def _engine_errors(request: str) -> Iterator[None]:
    try:
        yield
    except (DockerException, OSError) as error:
        cause = error.explanation if isinstance(error, APIError) else "it does not answer"
        raise RunFailedError(
            f"the Docker engine could not {request}: {cause}. `thermofleet chaos heal` repairs what is left"
        ) from error
