# The slow half of ./dev, which sources this file when a part of the workspace is out of date.

log=$workspace/setup.log

step() {
    echo "dev: $1"
    shift
    "$@" >>"$log" 2>&1 || { tail -n 30 "$log"; fail "that failed; the whole log is $log"; }
}

install_packages() {
    "$venv/bin/python" -m pip install uv &&
    UV_SYSTEM_CERTS=1 "$venv/bin/uv" pip install --python "$venv/bin/python" --compile-bytecode -r "$root/requirements/$ros.txt"
}

mkdir -p "$workspace/made"
exec 9>"$workspace.lock"
flock -n 9 || { echo "dev: waiting for another ./dev to finish setting up"; flock 9; }
: >"$log"

if ! is_current venv; then
    made=$(ingredients venv)
    [[ -x $venv/bin/python ]] || step "creating a virtual environment" "${DATASYNC_PYTHON:-python3}" -m venv "$venv"
    step "installing the pinned packages" install_packages
    includes=$("$venv/bin/python" -c 'import numpy, sysconfig; print(sysconfig.get_path("include"), numpy.get_include(), sep=";")')
    grep -rlZ '"/opt/python/' "$venv"/share/*/cmake | xargs -0r sed -i "s|\"/opt/python/[^\"]*\"|\"$includes\"|"
    echo "$made" >"$workspace/made/venv"
fi

enter_venv
for package in "${packages[@]}"; do
    is_current "$package" && continue
    made=$(ingredients "$package")
    step "building $package" colcon --log-base "$workspace/log" build \
        --base-paths "$root/src" --metas "$root/colcon.meta" --packages-select "$package" \
        --build-base "$workspace/build" --install-base "$workspace/install" \
        --merge-install --symlink-install --cmake-force-configure \
        --cmake-args -DBUILD_TESTING=OFF "-DPython3_EXECUTABLE=$venv/bin/python"
    echo "$made" >"$workspace/made/$package"
done
