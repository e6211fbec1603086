# Sourced by ./dev: remakes the parts of the workspace that are out of date.

# A step has a process group of its own, so that a signal to ./dev alone ends all of it.
abandon() {
    trap - "$1"
    kill -TERM -- "-$job" 2>/dev/null || true
    wait "$job" 2>/dev/null || true
    [[ ! -t 2 ]] || echo
    kill "-$1" $$
}

# make_part PART TITLE COMMAND...: runs COMMAND unless PART is current, and shows the time it takes.
make_part() {
    local part=$1 title="dev: $2" started=$SECONDS made job signal
    is_current "$part" && return
    # Taken first: a file that is edited during the step must cause another.
    made=$(ingredients "$part")
    rm -f "$workspace/made/$part"
    set -m
    "${@:3}" >"$workspace.log" 2>&1 &
    job=$!
    set +m
    for signal in INT TERM HUP; do trap "abandon $signal" "$signal"; done
    if [[ -t 2 ]]; then
        while printf '\r%s ... %d s' "$title" $((SECONDS - started)) && kill -0 "$job" 2>/dev/null; do
            sleep 0.2
        done
        echo
    else
        echo "$title"
    fi
    if ! wait "$job"; then
        tail -n 30 "$workspace.log"
        fail "$2 failed. The whole log is $workspace.log"
    fi
    trap - INT TERM HUP
    echo "$made" >"$workspace/made/$part"
}

create_venv() {
    local options=()
    [[ $ros != sourced ]] || options=(--system-site-packages)
    rm -rf "$workspace"
    mkdir -p "$workspace/made"
    "$1" -m venv "${options[@]}" "$venv"
    "$venv/bin/python" -m pip install --ignore-installed -r "$root/requirements/installer.txt"
}

# Modules that were built against numpy 1 break under numpy 2, so follow the ROS 2 in use.
numpy_major() {
    case $ros in
        kilted) echo 2 ;;
        jazzy) echo 1 ;;
        sourced) "$venv/bin/python" -c 'import numpy; print(numpy.__version__.split(".")[0])' ;;
    esac
}

install_pins() {
    cd "$root/requirements"
    local pins=(--no-deps -r "numpy$(numpy_major).txt")
    [[ $ros == sourced ]] || pins+=(-r "$ros.txt")
    # uv is many times faster, but only pip knows a mirror that is named in pip.conf.
    UV_SYSTEM_CERTS=1 "$venv/bin/uv" pip install --python "$venv/bin/python" --compile-bytecode "${pins[@]}" ||
        "$venv/bin/python" -m pip install --ignore-installed "${pins[@]}"
    [[ $ros == sourced ]] || "$venv/bin/python" "$root/tools/repair_wheels.py"
}

build_package() {
    enter_venv
    # Links to files that have since been deleted would stay behind.
    rm -rf "$workspace/install/share/$1"/{launch,config}
    "$venv/bin/python" -m colcon --log-base "$workspace/log" build \
        --base-paths "$root/src" --metas "$root/colcon.meta" --packages-select "$1" \
        --build-base "$workspace/build" --install-base "$workspace/install" \
        --merge-install --symlink-install --cmake-force-configure \
        --cmake-args -DBUILD_TESTING=OFF "-DPython3_EXECUTABLE=$venv/bin/python"
}

set_up() {
    local python="" package
    check_platform
    check_tools
    mkdir -p "${workspace%/*}" 2>/dev/null && [[ -w ${workspace%/*} ]] ||
        fail "the workspace is out of date, and ${workspace%/*} cannot be written."
    exec 9>"$workspace.lock"
    if ! flock --nonblock 9; then
        echo "dev: waiting for another ./dev to finish setting up"
        flock 9
    fi
    if ! is_current venv; then
        python=$(find_python)
        check_python "$python"
        echo "dev: setting up ROS 2 ($ros) in $workspace; this takes about two minutes, once"
    fi
    make_part venv "creating a virtual environment" create_venv "$python"
    make_part pins "installing the pinned packages" install_pins
    for package in "${packages[@]}"; do
        make_part "$package" "building $package" build_package "$package"
    done
    exec 9>&-
}
