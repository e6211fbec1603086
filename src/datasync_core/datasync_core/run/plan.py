"""From a fleet file to the processes that run it. Launch files and `datasync run` both ask here."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.fleet import load_fleet
from datasync_core.gains_file import gains_for
from datasync_core.graph import depth_first
from datasync_core.model.fleet import LEADER, Fleet, Plant, SimBase
from datasync_core.model.gains import Gains
from datasync_core.run.parent import child_environment
from datasync_core.text import listed

EXECUTABLES = {
    "leader": "leader_node",
    "learner": "datasync_learner",
    "follower": "datasync_follower",
    "plant": "sim_plant",
    "base": "sim_base",
    "bridge": "robot_bridge",
    "watchdog": "watchdog",
    "recorder": "recorder",
    "markers": "markers",
    "player": "replay_player",
}
HOST = "node_host"  # runs any mix of nodes
_FOLLOWERS_PER_PROCESS = 8  # below this a further process costs more than it brings
# Without multicast Fast DDS looks for 32. Watchdogs, recorder and an operator need some of those.
MOST_LOCAL_PROCESSES = 28

Parameter = str | int | float | bool


@dataclass(frozen=True)
class Settings:
    """The ROS parameters that every process takes; docs/nodes.md describes them."""

    fleet: str = ""
    steps: int = 0
    out: str = ""
    gains: str = ""
    start: bool = False
    only: str = ""
    collect_only: bool = False
    reuse: bool = True
    use_sim_time: bool = False
    thin: int = 1
    play: str = ""
    rate: float = 1.0

    def load(self) -> Fleet:
        """The fleet that the nodes run."""
        if self.play:
            from datasync_core.run.playback import playback_fleet

            return playback_fleet(Path(self.play), Path(self.fleet) if self.fleet else None)
        if not self.fleet:
            raise InputError("the parameter `fleet`, the path of the fleet file, is missing")
        return load_fleet(Path(self.fleet))

    @property
    def follows(self) -> bool:
        return not (self.collect_only or self.play)

    def share(self, fleet: Fleet) -> list[str]:
        """The leader and followers that this computer runs."""
        known = [LEADER, *fleet.followers]
        names = list(dict.fromkeys(self.only.replace(",", " ").split()))
        for name in names:
            if name not in known:
                cause = f"there is no {name!r} to run; choose from {listed(known)}"
                raise InputError(cause, file=fleet.path)
        return names or known

    def given_gains(self, fleet: Fleet) -> Gains | None:
        """The gains file, which has to cover this share only."""
        if not self.gains:
            return None
        own = [name for name in self.share(fleet) if name != LEADER]
        return gains_for(fleet, Path(self.gains), own)


@dataclass(frozen=True)
class NodeSpec:
    kind: str
    name: str  # of the follower that it serves, or of the leader

    def __str__(self) -> str:
        return LEADER if self.kind == "leader" else f"{self.name}/{self.kind}"


@dataclass(frozen=True)
class Process:
    nodes: tuple[NodeSpec, ...]
    settings: Settings
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def executable(self) -> str:
        return EXECUTABLES[self.nodes[0].kind] if len(self.nodes) == 1 else HOST

    @property
    def parameters(self) -> dict[str, Parameter]:
        values = {key: value for key, value in asdict(self.settings).items() if value != ""}
        if len(self.nodes) == 1:
            return {"name": self.nodes[0].name, **values}
        return {"nodes": " ".join(f"{node.name}/{node.kind}" for node in self.nodes), **values}

    @property
    def label(self) -> str:
        return listed(map(str, self.nodes), 30)

    def runs(self, kind: str) -> bool:
        return any(node.kind == kind for node in self.nodes)


def plan(fleet: Fleet, settings: Settings, *, processes: int = 0) -> list[Process]:
    """Spread the nodes over `processes` processes, or a fitting number for 0.

    Watchdogs and the recorder always get a process of their own on top of those: the first must
    outlive a follower, the second must never hold one up.
    """
    share = settings.share(fleet)
    # In this order they can be cut into processes with few edges between them.
    followers = [name for name in depth_first(fleet) if name in share and name in fleet.followers]
    groups = [_control_nodes(fleet, settings, name) for name in followers]
    if LEADER in share and settings.follows:
        groups.insert(0, [NodeSpec("leader", LEADER)])
    if not groups:
        raise InputError("the leader has no data to collect; name a follower", file=fleet.path)
    fitting = min(os.cpu_count() or 1, 16, -(-len(followers) // _FOLLOWERS_PER_PROCESS))
    environment = _environment(fleet, settings)
    if {**os.environ, **environment}.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST":
        processes = min(processes, MOST_LOCAL_PROCESSES)
    layout = _spread(groups, processes or max(1, fitting))

    if fleet.clock == "realtime" and not settings.play:
        guarded = [name for name in followers if not isinstance(fleet.plants.get(name), Plant)]
        layout.append([NodeSpec("watchdog", name) for name in guarded])
    viewers = [NodeSpec("markers", LEADER)] if LEADER in share and settings.follows else []
    layout.append([NodeSpec("recorder", LEADER if LEADER in share else share[0]), *viewers])
    layout = [nodes for nodes in layout if nodes]

    # A whole fleet that is started anew learns anew; a share that comes back is a restart.
    settings = replace(settings, reuse=settings.reuse and bool(settings.only))
    return [Process(tuple(nodes), settings, environment) for nodes in layout]


def _control_nodes(fleet: Fleet, settings: Settings, name: str) -> list[NodeSpec]:
    if settings.play:
        return [NodeSpec("player", name), NodeSpec("learner", name)]
    plant = fleet.plants.get(name)
    wanted = {
        "plant": isinstance(plant, Plant),
        "base": isinstance(plant, SimBase),
        "bridge": fleet.followers[name].robot is not None,
        "learner": True,
        "follower": not settings.collect_only,
    }
    return [NodeSpec(kind, name) for kind, needed in wanted.items() if needed]


def _spread(groups: Sequence[Sequence[NodeSpec]], count: int) -> list[list[NodeSpec]]:
    """A follower's nodes stay together while they can: they talk most."""
    if count > len(groups):
        groups = [[node] for group in groups for node in group]
    count = min(count, len(groups))
    layout: list[list[NodeSpec]] = [[] for _ in range(count)]
    for index, group in enumerate(groups):
        layout[index * count // len(groups)].extend(group)
    return layout


def _environment(fleet: Fleet, settings: Settings) -> dict[str, str]:
    environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
    environment |= child_environment()
    simulated = all(name in fleet.plants for name in fleet.followers)
    if fleet.leading_robot is not None and fleet.leading_robot.sim is None:
        simulated = False  # its poses may come from another computer
    if settings.play or (simulated and not settings.only):
        environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        # Fast DDS would reach out to these in spite of that.
        environment |= {"ROS_STATIC_PEERS": "", "ROS_DISCOVERY_SERVER": ""}
        if os.environ.get("ROS_DISTRO") == "humble":
            environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment
