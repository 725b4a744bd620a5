"""The same exchange in HELICS, the field's usual co-simulation framework.

Each load is a value federate on a thread of its own, and each process's federates share one ZeroMQ
core. A round is two time steps: commands out, then reports back. The federates compute nothing.
"""

import multiprocessing
import threading
import time

from benchmarks.payloads import COMMAND, REPORT

# HELICS binds the ports after this one too, so it must lie below those that earlier clients have used.
_PORT = 23404


def _federate(name: str, core: str, federates: int) -> object:
    import helics

    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    helics.helicsFederateInfoSetCoreName(info, core)
    options = f"--federates={federates} --broker_address=tcp://127.0.0.1 --brokerport={_PORT} --timeout=300s"
    helics.helicsFederateInfoSetCoreInitString(info, options)
    helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    return helics.helicsCreateValueFederate(name, info)


def _host(index: int, numbers: range, rounds: int) -> None:
    import helics

    def live(federate: object, command: object, report: object) -> None:
        helics.helicsFederateEnterExecutingMode(federate)
        for number in range(rounds):
            helics.helicsFederateRequestTime(federate, 2 * number + 1)
            helics.helicsInputGetBytes(command)
            helics.helicsPublicationPublishBytes(report, b"%04d" % number + REPORT[4:])
        helics.helicsFederateDisconnect(federate)

    threads = []
    for number in numbers:
        federate = _federate(f"load-{number}", f"core-{index}", len(numbers))
        command = helics.helicsFederateRegisterSubscription(federate, f"command/{number}")
        report = helics.helicsFederateRegisterGlobalTypePublication(federate, f"report/{number}", "bytes")
        threads.append(threading.Thread(target=live, args=(federate, command, report)))
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def helics_rounds_ms(agents: int, rounds: int, processes: int) -> list[float]:
    import helics

    options = f"--federates={agents + 1} --local_interface=tcp://127.0.0.1 --port={_PORT} --timeout=300s"
    broker = helics.helicsCreateBroker("zmq", "", options)
    spawn = multiprocessing.get_context("spawn")
    hosts = [
        spawn.Process(target=_host, args=(index, range(index, agents, processes), rounds), daemon=True)
        for index in range(processes)
    ]
    try:
        for host in hosts:
            host.start()
        federate, times_ms = _federate("aggregator", "lead", 1), []
        publish, subscribe = (
            helics.helicsFederateRegisterGlobalTypePublication,
            helics.helicsFederateRegisterSubscription,
        )
        commands = [publish(federate, f"command/{number}", "bytes") for number in range(agents)]
        reports = [subscribe(federate, f"report/{number}") for number in range(agents)]
        helics.helicsFederateEnterExecutingMode(federate)
        for number in range(rounds):
            began_at = time.perf_counter()
            for command in commands:
                helics.helicsPublicationPublishBytes(command, COMMAND)
            helics.helicsFederateRequestTime(federate, 2 * number + 2)
            fresh = sum(helics.helicsInputGetBytes(report)[:4] == b"%04d" % number for report in reports)
            times_ms.append((time.perf_counter() - began_at) * 1000)
            if fresh != agents:
                raise RuntimeError(f"HELICS delivered {fresh} of {agents} reports")
        helics.helicsFederateDisconnect(federate)
        return times_ms
    finally:
        for host in hosts:
            host.join(5)
            host.kill()
        helics.helicsBrokerDisconnect(broker)
