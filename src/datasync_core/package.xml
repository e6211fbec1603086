<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>datasync_core</name>
  <version>0.1.0</version>
  <description>Learns synchronising controllers from data, simulates fleets, reads bags and gives the datasync command. Imports no ROS.</description>
  <maintainer email="maintainers@users.noreply.datasync.example">Datasync maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>python3-cvxpy-pip</exec_depend>
  <exec_depend>python3-jinja2</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-rich</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <exec_depend>python3-ruamel.yaml</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-typer</exec_depend>
  <!-- clarabel, lz4, mcap and zstandard have no rosdep keys, and some of the system's libraries are
       too old. pyproject.toml has the whole list, and docs/install.md says how to install it. -->

  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
