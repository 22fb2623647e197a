import { SETTINGS } from './settings.js';

/** What says where a source or patch set comes from, and then its settings. */
function locationElements(kind: 'source' | 'patch'): readonly string[] {
  const settings = Object.values(SETTINGS[kind]).flatMap(({ element, companions = [] }) => [...companions, element]);
  return ['name', 'type', 'url', 'mirror', 'revision', 'sha256', ...(kind === 'patch' ? ['source'] : []), ...settings];
}

/** The children that each kind of element may have. buildcreator.xsd says the same, and a test compares the two. */
export const ELEMENTS = {
  builder: [
    'import',
    'environment',
    'sources',
    'patches',
    'builds',
    'sandbox',
    'installPrefix',
    'architecture',
    'glibc',
    'supplier',
    'variants',
  ],
  sandbox: ['image', 'mount', 'network', 'cache'],
  variants: ['variant'],
  variant: ['name', 'environment', 'architecture', 'glibc'],
  sources: ['source'],
  source: locationElements('source'),
  patches: ['patch'],
  patch: locationElements('patch'),
  fixes: ['id', 'file'],
  prefetch: ['type', 'lockFile', 'registry'],
  builds: ['include', 'build'],
  buildFile: ['build'],
  build: [
    'name',
    'dependency',
    'targets',
    'isolated',
    'tool',
    'platform',
    'script',
    'archive',
    'package',
    'environment',
    'sandbox',
    'hostLibrary',
    'replaces',
    'debugSymbols',
    'architecture',
    'glibc',
    'test',
    'timeout',
    'variants',
  ],
  dependency: ['source', 'build', 'file', 'env'],
  targets: ['build', 'release'],
  buildTarget: ['script'],
  releaseTarget: ['script', 'archive'],
  test: ['name', 'install', 'image', 'timeout', 'script'],
  archive: ['from', 'to', 'relocatable'],
  package: [
    ...(['to', 'name', 'version', 'revision', 'summary', 'description', 'maintainer', 'homepage', 'license'] as const),
    ...(['include', 'exclude', 'file', 'folder', 'command', 'service', 'user'] as const),
    ...(['depends', 'conflicts', 'replaces', 'afterInstall', 'beforeRemove', 'base', 'run'] as const),
  ],
  packagedFile: ['from', 'to', 'mode', 'owner', 'group'],
  packagedFolder: ['to', 'mode', 'owner', 'group'],
} as const;

export type ElementKind = keyof typeof ELEMENTS;

/** The kinds of archive that a release can pack, by the ending of `<to>`. */
export const ARCHIVE_ENDINGS = ['.tar', '.tar.gz', '.tgz', '.tar.xz', '.tar.zst', '.zip', '.jar', '.war'] as const;
