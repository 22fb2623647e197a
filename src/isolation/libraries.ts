// How each package manager is led to the libraries in its build's box, with its usual command.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { prefetchTypesOf, type PrefetchType } from '../config/prefetch.js';
import { LIBRARIES_IN_BOX, MAVEN_MIRROR, NO_REGISTRY } from '../sources/prefetch/places.js';
import { quote } from '../system/process.js';
import { mountsOf, type View } from './view.js';

/** go takes a comma or a bar for the end of an address. */
const urlOf = (folder: string): string => pathToFileURL(folder).href.replace(/[,|&]/g, encodeURIComponent);

const exported = (values: Readonly<Record<string, string>>): string =>
  Object.entries(values)
    .map(([name, value]) => `export ${name}=${quote(value)}\n`)
    .join('');

/** `mvn` and `mvnw` read ~/.mavenrc, which a MAVEN_OPTS of the script's cannot displace. */
function mavenPrelude(folder: string, { mavenMirror = urlOf(join(folder, 'mirror')) }: View): string {
  const settings = join(folder, 'prefetched.xml');
  // The second is for a script that gives `mvn` another HOME: Java finds it all the same.
  const files = [settings, join(folder, 'settings.xml')].map(quote).join(' ');
  const mirror = `<mirror><id>${MAVEN_MIRROR}</id><mirrorOf>*</mirrorOf><url>${mavenMirror}</url></mirror>`;
  // Java takes the home folder from the password file, which is the caller's under --no-sandbox.
  const rc = `case $HOME in *' '*) ;; *) MAVEN_OPTS="-Duser.home=$HOME $MAVEN_OPTS" ;; esac
set -- -gs ${quote(settings)} ${quote(`-Dmaven.repo.local=${join(folder, 'repository')}`)} "-Dproject.build.outputTimestamp=$SOURCE_DATE_EPOCH" "$@"
`;
  return `unset MAVEN_SKIP_RC
for __bc_file in ${files}; do printf %s ${quote(`<settings><mirrors>${mirror}</mirrors></settings>\n`)} >"$__bc_file"; done
printf %s ${quote(rc)} >~/.mavenrc
[ -e ~/.m2 ] || [ -L ~/.m2 ] || ln -s ${quote(folder)} ~/.m2
`;
}

const PRELUDES: Readonly<Record<PrefetchType, (folder: string, view: View) => string>> = {
  npm: (folder) =>
    exported({
      npm_config_cache: folder,
      npm_config_offline: 'true',
      npm_config_prefer_online: 'false',
      npm_config_registry: NO_REGISTRY,
      npm_config_replace_registry_host: 'always',
      npm_config_audit: 'false',
      npm_config_update_notifier: 'false',
    }),
  cargo: () => exported({ CARGO_NET_OFFLINE: 'true' }),
  go: (folder) => exported({ GOPROXY: urlOf(folder), GONOPROXY: 'none', GOSUMDB: 'off', GOTOOLCHAIN: 'local' }),
  maven: mavenPrelude,
  python: (folder) =>
    exported({ PIP_NO_INDEX: '1', PIP_FIND_LINKS: urlOf(folder), PIP_DISABLE_PIP_VERSION_CHECK: '1' }),
};

/** Bash that comes after the build's own variables, since one of those could send a tool to a registry. */
export function librariesPrelude(view: View): string {
  const folderOf = (type: string): string => join(mountsOf(view, 'box')[0]!.path, LIBRARIES_IN_BOX, type);
  return prefetchTypesOf(view.build)
    .map((type) => PRELUDES[type](folderOf(type), view))
    .join('');
}

const lacks = (lock: string): string =>
  `the build wants a library that ${lock} does not list: bring that up to date with a patch, or add a <prefetch> for another lock file`;

const HINTS: Readonly<Record<PrefetchType, readonly [RegExp, string]>> = {
  npm: [
    /ENOTCACHED|ETARGET|only-if-cached|are in sync|npm (error|ERR!) (Missing|Invalid):/,
    lacks('package-lock.json'),
  ],
  cargo: [
    /needs to be updated|no matching package|failed to select a version|cannot update the lock file/,
    lacks('Cargo.lock'),
  ],
  go: [/missing go\.sum entry|updates to go\.(mod|sum) needed|reading file:\/\//, lacks('go.sum')],
  maven: [
    /Could not (find|transfer|resolve)|could not be resolved|No plugin found for prefix|No versions available|Non-resolvable/,
    'Maven wants a file that the lock file does not list: run `buildcreator lock`',
  ],
  python: [/No matching distribution/, `${lacks('pylock.toml')}, such as one that lists setuptools and wheel`],
};

/** What to do about a failed script whose tool has missed a library, by the end of its log. */
export function librariesHint({ build, mavenMirror }: View, logTail: string): string | undefined {
  if (prefetchTypesOf(build).includes('python') && /NewConnectionError.*\.(whl|tar\.gz)/.test(logTail))
    return '`pip install -r pylock.toml` and a requirement with a URL go to the network: give pip the project or the names of the packages, which it finds among the fetched files';
  const type = prefetchTypesOf(build).find((each) => HINTS[each][0].test(logTail));
  if (type === 'maven' && mavenMirror)
    return 'every file has to come from the one <registry>: name one that also serves the other repositories of the POM';
  return type && HINTS[type][1];
}
