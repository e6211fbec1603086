"""The core imports no ROS, its imports go one way, and every import is declared."""

import ast
import re
import sys
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[2]
CORE = ROOT / "src/datasync_core/datasync_core"
NODES = ROOT / "src/datasync_ros/datasync_ros"

# A part of the core may import those on later lines, and no others.
LAYERS = [
    "__main__",
    "api bags cli data formation report",
    "run",
    "results",
    "learning",
    "simulation",
    "experiment gains_file gains_message",
    "logs",
    "design fleet protocol",
    "leaders robot",
    "navigation",
    "avoidance",
    "localisation",
    "safety",
    "vehicles",
    "exit_status files graph yaml_document",
    "model",
    "terminal text",
    "arrays errors seeds",
]
DEPTH = {part: depth for depth, line in enumerate(LAYERS) for part in line.split()}
# The same for datasync_ros.
NODE_LAYERS = [
    "main",
    "follower host launching operate",
    "nodes",
    "sources",
    "robot",
    "messages runtime",
]
ROS = re.compile(r"rcl.*|rmw.*|ros(?!bags$).*|ament.*|launch.*|.*_(msgs|srvs|interfaces|ros)")


def imports(path: Path) -> set[str]:
    """Dotted names, also of imports inside functions and those for type checking only."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import hides from this test"
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


def top_level_imports(folder: Path) -> set[str]:
    names = {name.split(".")[0] for path in folder.rglob("*.py") for name in imports(path)}
    return names - sys.stdlib_module_names - {folder.name}


def normalised(distribution: str) -> str:
    return re.sub(r"[-_.]+", "-", distribution).lower()


def test_the_core_imports_no_ros():
    assert [name for name in top_level_imports(CORE) if ROS.fullmatch(name)] == []
    assert {"rclpy", "datasync_interfaces"} <= set(filter(ROS.fullmatch, top_level_imports(NODES)))


def test_imports_in_the_core_go_downwards():
    upwards = []
    for path in CORE.rglob("*.py"):
        part = path.relative_to(CORE).parts[0].removesuffix(".py")
        if part == "__init__":  # the public API, which nothing inside uses
            continue
        assert part in DEPTH, f"give {part} a place in LAYERS"
        for name in imports(path):
            package, _, rest = name.partition(".")
            target = rest.split(".")[0]
            if package == CORE.name and target != part and DEPTH.get(target, -1) <= DEPTH[part]:
                upwards.append(f"{path.relative_to(CORE)} imports {name}")
    assert upwards == []


def modules_of_the_nodes() -> dict[str, set[str]]:
    """Each module of datasync_ros with those that it imports, all without the package's name."""
    paths = {
        ".".join(path.relative_to(NODES).with_suffix("").parts).removesuffix(".__init__"): path
        for path in NODES.rglob("*.py")
        if path != NODES / "__init__.py"
    }
    graph = {}
    for module, path in paths.items():
        own = [name.partition(".")[2] for name in imports(path) if name.startswith(NODES.name)]
        graph[module] = {name if name in paths else name.rpartition(".")[0] for name in own}
    return graph


def test_datasync_ros_has_no_import_circle():
    graph = modules_of_the_nodes()
    assert "runtime.permission" in graph["runtime.node"]
    TopologicalSorter(graph).prepare()


def test_imports_in_datasync_ros_go_downwards_and_no_node_imports_another():
    depth = {part: depth for depth, line in enumerate(NODE_LAYERS) for part in line.split()}
    wrong = []
    for module, targets in modules_of_the_nodes().items():
        source = module.split(".")
        assert source[0] in depth, f"give {source[0]} a place in NODE_LAYERS"
        home = 2 if source[0] == "nodes" else 1
        for target in (name.split(".") for name in targets):
            if target[:home] != source[:home] and depth[target[0]] <= depth[source[0]]:
                wrong.append(f"{module} imports {'.'.join(target)}")
    assert wrong == []


def test_package_xml_names_the_ros_packages_that_the_nodes_import_and_no_others():
    manifest = ElementTree.parse(NODES.parent / "package.xml")
    declared = {element.text for element in manifest.iter("exec_depend")}
    imported = set(filter(ROS.fullmatch, top_level_imports(NODES)))
    assert set(filter(ROS.fullmatch, declared)) == imported


@pytest.mark.parametrize("folder", [CORE, NODES], ids=["core", "nodes"])
def test_pyproject_names_every_library_that_is_imported(folder):
    tomllib = pytest.importorskip("tomllib" if sys.version_info >= (3, 11) else "tomli")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {normalised(re.split("[<>=;]", line)[0]) for line in project["dependencies"]}
    providers = packages_distributions()
    libraries = {name for name in top_level_imports(folder) if not ROS.fullmatch(name)}
    undeclared = [
        name
        for name in libraries - {CORE.name}
        if not declared & set(map(normalised, [name, *providers.get(name, [])]))
    ]
    assert undeclared == []


def core_imports() -> dict[str, set[str]]:
    """For each module of the core, the modules of the core that it names."""
    paths = {}
    for path in CORE.rglob("*.py"):
        parts = path.relative_to(CORE.parent).with_suffix("").parts
        paths[".".join(parts).removesuffix(".__init__")] = path
    return {
        module: {n if n in paths else n.rpartition(".")[0] for n in imports(path)} & set(paths)
        for module, path in paths.items()
    }


def test_no_modules_of_the_core_import_each_other_in_a_circle():
    TopologicalSorter(core_imports()).prepare()  # raises CycleError, which names the circle


def test_a_stage_of_the_design_imports_no_later_one():
    stages = [f"datasync_core.design.{name}." for name in ("identify", "control", "verdicts")]
    backwards = [
        f"{module} imports {name}"
        for module, names in core_imports().items()
        for name in names
        for index, stage in enumerate(stages)
        if module.startswith(stage) and name.startswith(tuple(stages[index + 1 :]))
    ]
    assert backwards == []
