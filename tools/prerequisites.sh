# Sourced by ./dev: finds what setting up needs, or says what to install.

check_platform() {
    [[ $ros == sourced || $(uname -sm) == "Linux x86_64" ]] ||
        fail "no ROS 2 is sourced, and the ROS 2 wheels are for x86-64 Linux, not $(uname -sm)." \
            "Install ROS 2 (Jazzy or later) and source its setup.bash, or use docker/Dockerfile." \
            "To check, learn and simulate without ROS, \`pip install .\` is enough."
    local glibc
    glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || glibc="glibc 2.0"
    [[ $ros == sourced || $(cut -d . -f 2 <<<"$glibc") -ge 28 ]] ||
        fail "no ROS 2 is sourced, and the ROS 2 wheels need glibc 2.28 or later." \
            "Install ROS 2 (Jazzy or later) and source its setup.bash, or use docker/Dockerfile."
}

check_tools() {
    local tool missing=
    for tool in "${CC:-cc}" "${CXX:-c++}" make cmake flock; do
        type -P "${tool%% *}" >/dev/null || missing+=" $tool"
    done
    [[ -z $missing ]] ||
        fail "building the ROS 2 messages needs programs that are missing:$missing" \
            "On Debian or Ubuntu: sudo apt install build-essential cmake util-linux"
}

# Prints the path of an interpreter that can load the chosen ROS 2.
find_python() {
    local wanted test candidate candidates=(python3 /usr/bin/python3 python3.{12,11,13,10})
    [[ -z ${DATASYNC_PYTHON:-} ]] || candidates=("$DATASYNC_PYTHON")
    case $ros in
        kilted) wanted="3.10 to 3.13" test="(3, 10) <= sys.version_info < (3, 14)" ;;
        jazzy) wanted="3.11 or 3.12" test="(3, 11) <= sys.version_info < (3, 13)" ;;
        sourced)
            wanted="3.10 or later that imports rclpy"
            test="(3, 10) <= sys.version_info and __import__('rclpy.node')"
            ;;
    esac
    for candidate in "${candidates[@]}"; do
        "$candidate" -c "import sys; print(sys.executable) if $test else sys.exit(1)" 2>/dev/null &&
            return
    done
    fail "ROS 2 ($ros) needs a Python $wanted; tried ${candidates[*]}." \
        "Install one, and name it in DATASYNC_PYTHON if it is not on PATH."
}

check_python() {
    local package
    package=$("$1" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
    "$1" -c 'import ensurepip, os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null ||
        fail "$1 lacks its venv module or its C headers." \
            "On Debian or Ubuntu: sudo apt install $package-venv $package-dev"
}
