// The files that go into a source bundle, without their credentials.
import { join, posix, relative } from 'node:path';
import { exactly } from '../../archive/pack.js';
import type { Packed } from '../../archive/packed.js';
import { matchesOf } from '../../config/includes.js';
import { filesOfConfig, type Location, type Source, type Value } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import type { DeclaredFile } from '../../isolation/declared.js';
import { lockFileOf } from '../../records/lock-file.js';
import { isLocal } from '../../sources/fetch.js';
import { isFile, writeWhole } from '../../system/files.js';
import { pathMatcher } from '../../system/glob.js';
import { byName, folderAround, isInside, shownPath } from '../../system/paths.js';
import { entryAt, isVersionControl, scan } from '../../system/tree.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import { BUNDLE_PROJECT } from './bundle-format.js';
import { refuseLogin, refuseSecret } from './bundle-secrets.js';
import { credentialsOf, scrubbed } from './scrub.js';

export function written({ scratch }: LockedProject, path: string, content: string | Buffer): Packed {
  const file = join(scratch.folder(), 'file');
  writeWhole(file, content);
  return exactly(entryAt(file, path), path);
}

const isAbsolutePath = ({ text }: Value): boolean => /^[/~]/.test(text);

/** They keep their places around the current folder, so that relative paths hold. */
export async function projectFiles(
  job: Job,
  project: LockedProject,
  builds: readonly ResolvedBuild[],
): Promise<{ members: Packed[]; pathOf: (file: string) => string; secretFiles: string[] }> {
  const { config } = project;
  const xmlFiles = filesOfConfig(config);
  const ownFiles = [...xmlFiles, ...[lockFileOf(config)].filter(isFile)];
  const declared = new Map<string, DeclaredFile>();
  for (const { build, mounts, packaged } of builds) {
    for (const entry of packaged) declared.set(join(build.folder ?? config.cwd, entry.path), entry);
    for (const mount of mounts) if (mount.role === 'file') declared.set(mount.hostPath, mount.entry);
    for (const { text, at } of build.files.filter((file) => isAbsolutePath(file) && !file.isSecret))
      job.warn({
        code: 'bundle-absolute',
        message: `${text} is in the bundle, but a rebuild will look for it at that path`,
        at,
      });
  }
  const secret = [...declared].flatMap(([file, { isSecret }]) => (isSecret && !ownFiles.includes(file) ? file : []));
  for (const file of secret) job.note(`${shownPath(config.cwd, file)} is secret, and is left out`);
  // A rebuild looks for one of these at its absolute path, and not in its own folder.
  const absolute = builds.flatMap(({ build }) => build.files.filter(isAbsolutePath));
  const elsewhere = (await Promise.all(absolute.map(({ text }) => matchesOf(text, [config.cwd])))).flat();
  const asked = secret.filter((file) => !elsewhere.some((path) => isInside(path, file)));
  const files = [...new Set([...ownFiles, ...declared.keys()])].filter((file) => !secret.includes(file)).sort(byName);
  const top = folderAround(config.cwd, [...files, ...asked]);
  const pathOf = (file: string): string => relative(top, file) || '.';
  const members: Packed[] = [];
  const secrets = credentialsOf(config);
  for (const file of files) {
    const path = `${BUNDLE_PROJECT}/${pathOf(file)}`;
    const content = xmlFiles.includes(file) ? scrubbed(config, file) : undefined;
    if (content) job.note(`${shownPath(config.cwd, file)} goes in without its credentials`);
    members.push(
      content ? written(project, path, content) : exactly(declared.get(file) ?? entryAt(file, path, true), path),
    );
    if (xmlFiles.includes(file)) continue;
    await refuseSecret(config, members.at(-1)!, secrets);
    await refuseLogin(config, members.at(-1)!, file, false);
  }
  return { members, pathOf, secretFiles: asked.map(pathOf) };
}

export async function pristineMembers(job: Job, { config, workspace }: Project, location: Location): Promise<Packed[]> {
  const folder = workspace.pristine(location);
  const top = relative(workspace.root, folder);
  // The .git of a working folder holds its owner's remotes, tokens and other branches.
  const isLeftOut = (name: string, file: string): boolean => {
    if (!isLocal(location) || !isVersionControl(name)) return false;
    job.warn({
      code: 'bundle-history',
      message: `${relative(folder, file)} of ${location.name} is left out of the bundle`,
      hint: 'if a script needs the history, use <type>git</type> or <type>svn</type>',
    });
    return true;
  };
  const members = [
    exactly(entryAt(folder, top), top),
    ...scan(folder, { skip: isLeftOut }).map((entry) => exactly(entry, `${top}/${entry.path}`)),
  ];
  const isExcluded = pathMatcher(location.kind === 'source' && isLocal(location) ? location.excludes : []);
  const excluded = members.slice(1).flatMap(({ path }) => {
    const inTree = path
      .slice(top.length + 1)
      .split('/')
      .slice((location as Source).strip?.count)
      .join('/');
    return inTree && isExcluded(inTree) && !isExcluded(posix.dirname(inTree).replace(/^\.$/, '')) ? inTree : [];
  });
  if (excluded.length > 0)
    job.warn({
      code: 'bundle-excluded',
      message: `the bundle holds ${listOf(excluded, 5)} of ${location.name}, which <exclude> leaves out of the tree only`,
      at: location.at,
      hint: 'if that must not be published, move it out of the source and run `buildcreator full` again',
    });
  const secrets = credentialsOf(config);
  // Upstream's files cannot know our secrets, but a checkout notes where it came from.
  for (const member of members)
    if (isLocal(location) || /\/\.git\/(.*\/)?(config|FETCH_HEAD|HEAD)$|\/\.svn\/wc\.db$/.test(member.path))
      await refuseSecret(config, member, secrets);
  const { url } = location.addresses[0];
  for (const member of isLocal(location) ? members : [])
    await refuseLogin(config, member, isFile(url) ? url : join(url, relative(top, member.path)), true);
  return members;
}
