import { linkSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { XMLParser } from 'fast-xml-parser';
import { purlText } from '../../config/purl.js';
import { makeFolder, quietly } from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { isRecord, readIfThere } from '../../system/stored.js';
import { digestOfFile } from '../digests.js';
import { copyAll } from './copy.js';
import { asFolderUrl, type Ecosystem, type Row } from './ecosystem.js';
import { isMavenMetadata } from './places.js';

const CENTRAL = 'https://repo.maven.apache.org/maven2/';

/** Its rows come from buildcreator's own lock file. */
export const maven: Ecosystem = {
  lockFiles: [],
  locksWith: 'buildcreator lock',
  read: () => ({ rows: [] }),

  declaredBy(_job, { path }, folder) {
    const [version, artifact] = path.split('/').slice(0, -1).reverse();
    // A snapshot's files have its time in their names.
    const own = /^.*?-\d{8}\.\d{6}-\d+/.exec(path)?.[0] ?? join(path, '..', `${artifact}-${version}`);
    return Promise.resolve({ licenses: licensesOfPom(folder, `${own}.pom`) });
  },

  /**
   * Maven takes what is in its local repository whatever its settings say. The mirror has the metadata, and serves a
   * script that names a local repository of its own.
   */
  async layOut(_job, files, folder) {
    await copyAll(files, join(folder, 'mirror'));
    for (const { path } of files) {
      const [file, local] = [join(folder, 'mirror', path), join(folder, 'repository', path)];
      writeFileSync(`${file}.sha1`, await digestOfFile(file, 'sha1'));
      if (!isMavenMetadata(path)) linkSync(file, join(makeFolder(dirname(local)), basename(local)));
    }
  },
};

/** `pin` is a sha256, or the text of a metadata file. Without one, the file is taken as it comes. */
export function mavenRow(path: string, pin?: string): Row {
  const [file = '', version = '', artifact = '', ...group] = path.split('/').reverse();
  const isMetadata = isMavenMetadata(path);
  const stem = new RegExp(`^.{${artifact.length}}-(?:.*?-\\d{8}\\.\\d{6}-\\d+|.{${version.length}})`);
  const [, classifier, type] = /^(?:-([^.]+))?\.(.+)$/.exec(file.replace(stem, '')) ?? [];
  const groupId = group.reverse().join('.');
  const qualifiers = { classifier, type: type === 'jar' ? undefined : type };
  const isLibrary = !isMetadata && groupId !== '' && type !== undefined && !/^(pom|module)$|\.asc$/.test(type);
  return {
    ...{ type: 'maven', path, name: isMetadata ? path : `${groupId}:${artifact}`, version: isMetadata ? '' : version },
    purl: isLibrary ? purlText({ type: 'maven', path: [groupId, artifact], version, qualifiers }) : undefined,
    digests: pin === undefined ? [] : [`sha256:${isMetadata ? sha256(pin) : pin}`],
    content: isMetadata ? pin : undefined,
    urlOn: ({ registry }) => (registry ?? mirrorOfSettings() ?? CENTRAL) + path.split('/').map(encodeURI).join('/'),
  };
}

const parser = new XMLParser({ parseTagValue: false });

function xmlAt(file: string, ...steps: string[]): Record<string, unknown>[] {
  const top: unknown = quietly(() => parser.parse(readIfThere(file) ?? '') as unknown);
  return steps.reduce((nodes, step) => nodes.flatMap((node) => node[step]).filter(isRecord), [top].filter(isRecord));
}

/** A POM without licences has those of its parent. */
function licensesOfPom(folder: string, path: string, depth = 0): string[] | undefined {
  const names = xmlAt(join(folder, path), 'project', 'licenses', 'license').flatMap(({ name }) =>
    typeof name === 'string' && name !== '' ? name.replace(/\s+/g, ' ') : [],
  );
  if (names.length > 0) return names;
  const { groupId, artifactId, version } = xmlAt(join(folder, path), 'project', 'parent')[0] ?? {};
  const parts = [groupId, artifactId, version].filter(
    (each): each is string => /^\w[\w.+-]*$/.test(String(each)) && typeof each === 'string',
  );
  if (parts.length < 3 || depth > 20) return undefined;
  const [group, artifact, release] = parts as [string, string, string];
  return licensesOfPom(folder, join(...group.split('.'), artifact, release, `${artifact}-${release}.pom`), depth + 1);
}

/** The mirror that the user's settings.xml gives for Maven Central. */
function mirrorOfSettings(): string | undefined {
  const mirrors = xmlAt(join(homedir(), '.m2/settings.xml'), 'settings', 'mirrors', 'mirror');
  const namesOf = ({ mirrorOf }: Record<string, unknown>): string[] => String(mirrorOf).split(/\s*,\s*/);
  const { url } =
    mirrors.find(({ mirrorOf }) => mirrorOf === 'central') ??
    mirrors.find(
      (each) =>
        !namesOf(each).includes('!central') &&
        namesOf(each).some((name) => ['central', '*', 'external:*'].includes(name)),
    ) ??
    {};
  return typeof url === 'string'
    ? asFolderUrl(url.replace(/\$\{env\.(\w+)\}/g, (_, name: string) => process.env[name] ?? ''))
    : undefined;
}
