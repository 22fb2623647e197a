/** What `/etc/marker` holds, unless `smallRoot` is given another text. */
export const MARKER = 'the small root';

const PROGRAMS = `
  bash basename cat chmod cp cut date dirname env false head id ln ls mkdir mktemp mv printf readlink rm rmdir
  sha256sum sleep sort stat tail tar tee touch tr true uname wc
`;

/**
 * Packs this machine's bash, coreutils and tar, with their libraries, as a root file system of a few megabytes. It has
 * no compiler. `/bin/sh` and `/etc/marker-link` are absolute links. `programs` names more to take from the PATH.
 * Returns the tarball's path.
 */
export function smallRoot(project, { file = 'root.tar', marker = MARKER, programs = [] } = {}) {
  project.sh(
    `root=$(mktemp -d "$OUTSIDE/root.XXXXXX")
     mkdir -p "$root"/{usr/bin,etc,tmp,dev,proc} "$(dirname "$FILE")"
     ln -s usr/bin "$root/bin"
     programs=$(type -P $PROGRAMS)
     cp -L $programs "$root/usr/bin"
     cp -L --parents $(ldd $programs | grep -oP '\\s\\K/\\S+(?= \\(0x)' | sort -u) "$root"
     ln -s /usr/bin/bash "$root/usr/bin/sh"
     echo "$MARKER" > "$root/etc/marker"
     ln -s /etc/marker "$root/etc/marker-link"
     tar -cf "$FILE" -C "$root" --sort=name --mtime=@1000000000 --owner=0 --group=0 --mode=u+w,go=rX .
     rm -rf "$root"`,
    { OUTSIDE: project.outside, FILE: file, MARKER: marker, PROGRAMS: `${PROGRAMS} ${programs.join(' ')}` },
  );
  return project.path(file);
}
