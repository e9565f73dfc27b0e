"""What a storm of stream clones costs the server in CPU time."""

from concurrent.futures import ThreadPoolExecutor

from . import wire
from .connection import Answer, Connection
from .load import CLONES
from .programs import BenchmarkError, hg
from .rows import SECONDS, Figures, Row
from .servers import HGWEB, OURS, Server
from .trial import Trial

WARM_CPU = Row(f"Server CPU, {CLONES} stream clones at once", SECONDS, "faster", 20)
COLD_CPU = Row(f"Server CPU, {CLONES} stream clones from cold", SECONDS, "faster", 20)


def _storm(trial: Trial, server: Server) -> float:
    def clone(number: int) -> Answer:
        """The requests of `hg clone`, on a new connection."""
        with Connection(server.url) as connection:
            client = wire.Client(connection, server.url)
            client.handshake()
            connection.ask(client.discovery_request([]))
            connection.send(client.stream_request(trial.source.heads))
            return connection.receive(keep=number == 0)

    before = server.cpu_seconds()
    with ThreadPoolExecutor(CLONES) as pool:
        answers = list(pool.map(clone, range(CLONES)))
    seconds = server.cpu_seconds() - before
    if len(sizes := {answer.size for answer in answers}) > 1:
        raise BenchmarkError(f"the same request got answers of {sorted(sizes)} bytes")
    bundle = wire.stream_in(answers[0])
    if trial.checking:
        repository, file = trial.empty_repository(), trial.folder() / "stream.hg"
        file.write_bytes(bundle)
        hg(repository, "unbundle", file)
        trial.check_repository(repository)
    return seconds


def storm(trial: Trial) -> Figures:
    """hgweb keeps no streams and takes long, so it faces one storm, which counts for both rows."""
    if trial.contender != OURS and (trial.contender != HGWEB or trial.run > 1):
        return {}
    with trial.serving(trial.full_repository()):
        server = trial.started[-1]
        cold = _storm(trial, server)
        warm = _storm(trial, server) if trial.contender == OURS else cold
    return {WARM_CPU: warm, COLD_CPU: cold}
