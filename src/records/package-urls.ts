// What a URL says of the package at it. A registry is known by the form of its paths, so that its mirrors count too.
import type { SourceTypeName } from '../config/model.js';
import type { Purl } from '../config/purl.js';

const ARCHIVE = String.raw`\.(?:tar\.(?:gz|bz2|xz)|tgz|tar|zip)`;

/** Each is tried on `host/path`. `path` is the namespace and the name. */
const DOWNLOADS: readonly (readonly [type: string, form: string])[] = [
  ['github', String.raw`^github\.com/(?<path>[^/]+/[^/]+)/releases/download/(?<version>.+)/[^/]+$`],
  ['github', String.raw`^github\.com/(?<path>[^/]+/[^/]+)/archive/(?:refs/tags/)?(?<version>[^/]+)${ARCHIVE}$`],
  ['github', String.raw`^github\.com/(?<path>[^/]+/[^/]+)/archive/(?:refs/tags/)?(?<version>[^/]+)/[^/]+${ARCHIVE}$`],
  ['github', String.raw`^codeload\.github\.com/(?<path>[^/]+/[^/]+)/(?:tar\.gz|zip)/(?:refs/tags/)?(?<version>[^/]+)$`],
  ['gitlab', String.raw`^gitlab\.com/(?<path>[^/]+/.+)/-/(?:archive|releases)/(?<version>[^/]+)/.`],
  ['npm', String.raw`/(?<path>(?:@[^/]+/)?(?<name>[^/@]+))/-/(?:@[^/]+/)?\k<name>-(?<version>\d+\.\d+\.\d[^/]*)\.tgz$`],
  ['pypi', String.raw`/packages/source/\w/(?<path>[^/]+)/[^/]+-(?<version>\d[^/-]*)${ARCHIVE}$`],
  ['pypi', String.raw`/packages/\w\w/\w\w/[\da-f]{60}/(?<path>[^/]+)-(?<version>\d[^/-]*)${ARCHIVE}$`],
  ['pypi', String.raw`/packages/\w\w/\w\w/[\da-f]{60}/(?<path>[^/-]+)-(?<version>\d[^/-]*)-[^/]+\.whl$`],
  [
    'maven',
    String.raw`/maven2/(?<group>.+)/(?<path>[^/]+)/(?<version>[^/]+)/\k<path>-\k<version>(?:-(?<classifier>[^/.]+))?\.(?<ending>[^/]+)$`,
  ],
];

function placeOf(url: string): string {
  // Also git's `user@host:path`.
  const place = url
    .replace(/[?#].*/, '')
    .replace(/^(?:[\w+]+:\/\/)?(?:[^/]*@)?(?:www\.)?([^/:]+)(?::\d+\/|[:/]\/?)/, '$1/');
  try {
    return decodeURIComponent(place.replace(/^[^/]+/, (host) => host.toLowerCase()));
  } catch {
    return '';
  }
}

/** None where the URL does not settle it. That of a repository has no version. */
export function purlInUrl(type: SourceTypeName, url: string): Purl | undefined {
  const place = placeOf(url);
  if (type === 'git') {
    const [, host, path] = /^(github|gitlab)\.com\/([^/]+\/.+?)(?:\.git)?\/?$/.exec(place) ?? [];
    return host && url.includes(':') && !path!.includes('***') ? { type: host, path: path!.split('/') } : undefined;
  }
  if (type === 'svn' || type === 'oci' || !/^(https?|ftp):/i.test(url)) return undefined;
  for (const [kind, form] of DOWNLOADS) {
    const { group, path, version, classifier, ending } = new RegExp(form).exec(place)?.groups ?? {};
    if (!path || [group, path, version].join().includes('***')) continue;
    const namespace = group ? [group.replaceAll('/', '.')] : [];
    const qualifiers = { classifier, type: ending === 'jar' ? undefined : ending };
    return { type: kind, path: [...namespace, ...path.split('/')], version, qualifiers };
  }
  return undefined;
}

/** Whether advisories are filed under package URLs of this type. Under `github` there are only those of Actions. */
export const hasAdvisories = ({ type }: Purl): boolean =>
  /^(apk|cargo|composer|conan|cran|deb|gem|golang|hackage|hex|maven|npm|nuget|pub|pypi|rpm|swift)$/.test(type);
