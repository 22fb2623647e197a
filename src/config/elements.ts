const LOCATION = [
  'name',
  'type',
  'url',
  'mirror',
  'revision',
  'sha256',
  'sha512',
  'sha1',
  'md5',
  'signature',
  'checksums',
  'signer',
  'header',
  'depth',
  'exclude',
  'path',
  'maxSize',
] as const;

/** The children that each kind of element may have. buildcreator.xsd says the same, and a test compares the two. */
export const ELEMENTS = {
  builder: ['environment', 'sources', 'patches', 'builds', 'sandbox', 'installPrefix', 'variants'],
  sandbox: ['image', 'mount', 'network', 'cache'],
  variants: ['variant'],
  variant: ['name', 'environment'],
  sources: ['source'],
  source: [...LOCATION, 'extract', 'strip', 'version', 'license', 'licenseFile', 'cpe', 'purl'],
  patches: ['patch'],
  patch: [...LOCATION, 'source', 'prefix', 'keepEmpty', 'fixes'],
  fixes: ['id', 'file'],
  builds: ['include', 'build'],
  buildFile: ['build'],
  build: [
    'name',
    'dependency',
    'targets',
    'isolated',
    'platform',
    'script',
    'archive',
    'environment',
    'sandbox',
    'hostLibrary',
    'variants',
  ],
  dependency: ['source', 'build', 'file', 'env'],
  targets: ['build', 'release'],
  buildTarget: ['script'],
  releaseTarget: ['script', 'archive'],
  archive: ['from', 'to'],
} as const;

export type ElementKind = keyof typeof ELEMENTS;

/** Those of a config and of a build that release 0.1 did not know. */
export const LATER_ELEMENTS: Readonly<Record<string, readonly string[]>> = {
  builder: ['sandbox', 'installPrefix', 'variants'],
  build: ['script', 'archive', 'environment'],
};

/** The kinds of archive that a release can pack, by the ending of `<to>`. */
export const ARCHIVE_ENDINGS = ['.tar', '.tar.gz', '.tgz', '.tar.xz', '.tar.zst', '.zip'] as const;
