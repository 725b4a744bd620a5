FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

# Importing compiles the modules that a run uses, and spares the image the bytecode of all the others.
COPY requirements/run.txt /source/requirements/
RUN pip install --quiet --no-compile --require-hashes -r /source/requirements/run.txt \
 && python -c "import aiohttp.web, pandas, paho.mqtt.client, pydantic.main, rich.progress, typer, uvloop" \
 && useradd --uid 10001 --user-group --no-log-init thermofleet

COPY . /source
RUN pip install --quiet --no-deps --no-build-isolation /source \
 && python -c "import thermofleet.mqtt.aggregating, thermofleet.compose.__main__"

USER 10001:10001
WORKDIR /tmp
CMD ["thermofleet", "--help"]
