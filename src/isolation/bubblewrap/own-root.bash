# Puts a test's system together in memory, and runs the rest of the arguments. On disk, the files of its other users
# would outlast a kill, and the person who ran the test could not remove them.
set -e
trap 'echo "bwrap: not started, since its root could not be put together" >&2' ERR
temp=$1 image=$2 box=$3 account=$4
shift 4
mount -t tmpfs -o mode=755 none "$temp/tmp"
cd "$temp/tmp"
mkdir lower upper work root
mount --rbind "$image" lower
mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work,userxattr none root 2>/dev/null || cp -a lower/. root
cp -a "$box" box
chown -hR "$account" box
shopt -s nullglob
for list in "$temp"/owners/chown*; do xargs -0 chown -h "${list##* }" <"$list"; done
for list in "$temp"/owners/chmod*; do xargs -0 chmod "${list##* }" <"$list"; done
# Another user has to read the script, write its notes, and open /dev/stderr.
: >>"$temp/run/notes"
chmod a+r "$temp"/run/*
chmod a+w "$temp/run/notes"
[[ ! -p /dev/stdout ]] || chmod a+w /dev/stdout 2>/dev/null || true
exec "$@"
