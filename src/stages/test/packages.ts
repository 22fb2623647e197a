// The system of a test that installs a deb, an rpm or an image.
import { chmodSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { mayTakePackagesAsFiles } from '../../compat/installs.js';
import { installFault } from '../../config/installs.js';
import type { Build, Test } from '../../config/model.js';
import { formatOf, type PackageFormat } from '../../config/package/relations.js';
import { ARCHITECTURES } from '../../config/runs-on.js';
import { SYSTEM_PATH } from '../../config/sandbox-environment.js';
import { RUN_FOLDER } from '../../config/sandbox.js';
import { BuildError, type Problem } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import type { Installed } from '../../inputs/tests.js';
import { canHaveOwners, HIGHEST_ID, type OwnRoot } from '../../isolation/bubblewrap/own-root.js';
import { imageOf } from '../../isolation/choose.js';
import { imageEnvOf } from '../../isolation/image-env.js';
import type { View } from '../../isolation/view.js';
import { bytesOf, readElf } from '../../passes/elf.js';
import { canBeShellVariable } from '../../script/variables.js';
import { readPackedImage } from '../../sources/oci/packed-image.js';
import { wantedPlatforms } from '../../sources/oci/platform.js';
import { copyInto, isFile, lookAt, makeFolder } from '../../system/files.js';
import { quote, type Environment } from '../../system/process.js';
import type { LockedProject } from '../../workspace/project.js';
import { runsHere, type Obstacle } from './emulate.js';
import { accountOf, limitTo, ownersOf, placeIn, unpackLayers } from './image-system.js';
import { foreignPackage } from './install-failure.js';
import { lentProgram, type LentProgram } from './lent-programs.js';
import INSTALL from './install-packages.bash';
import NAMESAKES from './namesakes.bash';
import { builtPrograms } from './namesakes.js';

/** It is stored in the test's folder, for `shell`. */
export interface PackageSystem {
  readonly ownRoot: OwnRoot;
  /** Laid over what a sandboxed script starts with. */
  readonly env: Environment;
  /** Bash that installs, and guards against namesakes. */
  readonly guard: string;
}

export interface Setting {
  readonly project: LockedProject;
  readonly build: Build;
  readonly test: Test;
  /** The system as it would be for an archive. */
  readonly view: View;
  readonly folder: string;
  readonly installs: readonly Installed[];
}

type Opened = { readonly system: PackageSystem } | { readonly obstacle: Obstacle };

const INSTALLERS = { deb: 'dpkg', rpm: 'rpm' };
const LENT = `${RUN_FOLDER}-test`;
const ROOT = { uid: 0, gid: 0, groups: [0] };

const programIn = (root: string, name: string): string | undefined =>
  SYSTEM_PATH.split(':')
    .map((folder) => join(root, placeIn(root, join(folder, name))))
    .find(isFile);

/** Nothing if the files are to be unpacked or copied. */
export async function openPackages(job: Job, setting: Setting): Promise<Opened | undefined> {
  const { build, test, view, installs } = setting;
  const format = formatOf(installs.find(({ shown }) => formatOf(shown))!.shown)!;
  const image = imageOf(test.system);
  const fault =
    installFault(
      installs.map(({ shown, install }) => ({ text: shown, at: install.at })),
      image && (image === imageOf(build) ? 'build' : 'own'),
    ) ?? lackOfInstaller(format, setting);
  if (fault && !mayTakePackagesAsFiles(build)) throw new BuildError(fault.code, fault.message, fault);
  if (fault) {
    job.warn({ ...fault, code: 'not-installed', message: `${fault.message}, so the test gets only the files` });
    return undefined;
  }
  if (format === 'oci') return openImage(job, setting);
  const foreign = foreignSystem(view.image!);
  return foreign ? { obstacle: foreign } : { system: await openSystem(job, format, setting) };
}

function lackOfInstaller(format: PackageFormat, { view, test, installs }: Setting): Problem | undefined {
  if (format === 'oci' || programIn(view.image!, INSTALLERS[format])) return undefined;
  return {
    code: 'bad-install',
    message: `the image ${imageOf(test.system)!.name} has no ${INSTALLERS[format]} to install ${installs[0]!.shown} with`,
    at: installs[0]!.install.at,
    hint: 'name an <image> of the system that the package is for',
  };
}

function foreignSystem(root: string): Obstacle | undefined {
  const bash = programIn(root, 'bash');
  const machine = bash && readElf(bytesOf(bash, Infinity))?.machine;
  const architecture = ARCHITECTURES.find((each) => each.machine === machine);
  return architecture && !runsHere(architecture) ? foreignPackage('its system', architecture.name) : undefined;
}

/** Files for the inside, by name. */
function lend(folder: string, texts: Readonly<Record<string, string>>): OwnRoot['files'] {
  return Object.entries(texts).map(([name, text]) => {
    writeFileSync(join(folder, name), text);
    chmodSync(join(folder, name), 0o755);
    return { hostPath: join(folder, name), path: join(LENT, name) };
  });
}

const exported = (env: Environment): string =>
  Object.entries(env)
    .map(([name, value = '']) => `export ${name}=${quote(value)}\n`)
    .join('');

async function namesakeGuard({ project, build }: Setting, shipped: string): Promise<string> {
  return `${NAMESAKES}\n__bc_guard_namesakes ${[shipped, ...(await builtPrograms(project, build))].map(quote).join(' ')}\n`;
}

async function openSystem(job: Job, format: 'deb' | 'rpm', setting: Setting): Promise<PackageSystem> {
  const { project, test, view, folder, installs } = setting;
  const hasOwners = await canHaveOwners(job);
  const root = hasOwners ? view.image! : makeFolder(join(folder, 'root'));
  if (!hasOwners) await copyInto(job, [`${view.image!}/.`], root);
  // A folder that is an image has no such mode.
  const temporary = ['/tmp', '/var/tmp']
    .map((path) => placeIn(root, path))
    .filter((path) => lookAt(join(root, path))?.isDirectory());
  // Two releases may give their files one name.
  const packages = installs.map(({ file, shown }, at) => ({
    hostPath: file,
    path: join(LENT, String(at + 1), basename(shown)),
  }));
  const atStart = new Map(installs.map(({ file, shown }) => [join(view.places.start, basename(shown)), file]));
  const files = [
    ...lend(folder, { 'install.sh': INSTALL }),
    ...packages,
    ...[...atStart].map(([path, hostPath]) => ({ hostPath, path })),
  ];
  const given = await imageEnvOf(project.workspace, imageOf(test.system)!);
  const env = { PATH: SYSTEM_PATH, ...given, HOME: '/root', USER: 'root', LOGNAME: 'root' };
  const shipped = `${RUN_FOLDER}/shipped`;
  const listed = installs.flatMap(({ isDeclared }, at) => [
    isDeclared ? 'declared' : 'released',
    quote(packages[at]!.path),
  ]);
  const clean = `env -i PATH=${SYSTEM_PATH} HOME=/root LC_ALL=C DEBIAN_FRONTEND=noninteractive`;
  // Only a script has -e. A shell opens after a failure too, which is what a person has come to look at.
  const install = `: >${shipped}
${clean} "$BASH" --norc ${LENT}/install.sh ${format} "\${__bc_notes:-/dev/null}" ${shipped} ${listed.join(' ')} </dev/null || [[ $- != *e* ]] || exit 1\n`;
  return {
    ownRoot: {
      folder: root,
      hasOwners,
      user: ROOT,
      owners: temporary.map((path) => ({ path, uid: 0, gid: 0, mode: 0o1777 })),
      files,
    },
    env,
    guard: exported({ PATH: env.PATH }) + install + (await namesakeGuard(setting, shipped)),
  };
}

async function openImage(job: Job, setting: Setting): Promise<Opened> {
  const { project, folder } = setting;
  const installed = setting.installs[0]!;
  const { file, shown } = installed;
  const image = await readPackedImage(file, shown);
  const runnable = [...wantedPlatforms(), ...(process.arch === 'x64' ? ['linux/386'] : [])];
  if (!runnable.some((platform) => `${image.platform}/`.startsWith(`${platform}/`)))
    return { obstacle: foreignPackage(shown, image.platform) };
  const root = join(folder, 'root');
  const unpacked = await unpackLayers(job, project.scratch, installed, image, root);
  const account = accountOf(root, image.user, installed);
  const owners = ownersOf(unpacked);
  const fits = [account, ...owners].every(({ uid, gid }) => Math.max(uid, gid) <= HIGHEST_ID);
  const hasOwners = fits && (await canHaveOwners(job));
  if (!hasOwners && account.uid !== 0) limitTo(account, root, unpacked);
  const own = image.env.flatMap((line) => {
    const [, name = '', value] = /^([^=]*)=([^\0]*)$/.exec(line) ?? [];
    return canBeShellVariable(name) ? [[name, value] as const] : [];
  });
  const env = { PATH: SYSTEM_PATH, ...Object.fromEntries(own) };
  const shipped = unpacked.shipped.filter((path) => !path.includes('\n'));
  const { uid, gid, groups, name, home } = account;
  const borrow = (program: string): Promise<LentProgram> => lentProgram(job, program, join(LENT, `${program}.d`));
  const bash = ['bash', 'cat'].every((program) => programIn(root, program)) ? undefined : await borrow('bash');
  const chroot = hasOwners && uid + gid > 0 ? await borrow('chroot') : undefined;
  // `shell` starts $BASH again. A file with no #! line is run by the shell that is asked to.
  const texts = {
    shipped: `${shipped.join('\n')}\n`,
    ...(bash && { bash: `exec ${bash.command.map(quote).join(' ')} "$@"\n` }),
  };
  return {
    system: {
      ownRoot: {
        folder: root,
        hasOwners,
        user: { uid, gid, groups },
        owners,
        bash: bash?.command,
        chroot: chroot?.command,
        files: [...lend(folder, texts), ...(bash?.files ?? []), ...(chroot?.files ?? [])],
      },
      env: { HOME: home, USER: name, LOGNAME: name, ...env },
      // After the config's variables, which a container would not have.
      guard:
        exported(env) + (bash ? `BASH=${LENT}/bash\n` : '') + (await namesakeGuard(setting, join(LENT, 'shipped'))),
    },
  };
}
