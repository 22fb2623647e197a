// The folders that a package shares with the system. Each path is from the root, with no slash in front.

const UNDER_USR =
  'bin|sbin|lib|lib32|lib64|libexec|include|etc|games|src|share(/(doc|info|locale|misc|man(/man\\w)?))?';
/** Where packages leave files for the system's own programs. */
const DROP_INS =
  'etc/(default|sysconfig|cron\\.(hourly|daily|weekly|monthly)|(cron|init|ld\\.so\\.conf|logrotate|pam|profile|sudoers|sysctl)\\.d)|(etc|(usr/)?lib)/(systemd(/system)?|(sysusers|tmpfiles)\\.d)';
const SYSTEM = new RegExp(
  `^(${DROP_INS}|usr/local/man(/man\\w)?|bin|sbin|lib|lib64|boot|home|mnt|opt|root|run|srv|tmp|etc(/opt)?|var(/(cache|lib|log|opt|run|spool|tmp))?|usr(/local)?(/(${UNDER_USR}))?)$`,
);

/** Its mode differs between distributions, and rpm refuses a package that claims another. */
export const isSystemFolder = (path: string): boolean => SYSTEM.test(path);

/** No package of Debian owns these, so dpkg would delete one with ours, even if it is a link to another disk. */
export const isOwnerless = (path: string): boolean =>
  isSystemFolder(path) && /^(usr\/local|srv|mnt|(etc\/|var\/)?opt)\b/.test(path);

/** The outermost first. */
export const parentsOf = (path: string): string[] => [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
