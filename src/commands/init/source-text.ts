import type { Inspected } from './inspect-url.js';

const escape = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('$', '\\$');

/** `more` are further lines of the element. The source that `givesVersion` to the product reads `$version`, so that `update --to` moves both. */
export function sourceText(
  { name, type, url, version, sha256, extract, strip }: Inspected,
  more: readonly string[] = [],
  givesVersion = false,
): string {
  const revision = type === 'git' ? 'a branch, tag or commit' : type === 'svn' ? 'a number' : undefined;
  const spelt = givesVersion && version && new RegExp(`(?<!\\d\\.?)${version.replace(/\W/g, '\\$&')}(?!\\.?\\d)`, 'g');
  const location = spelt ? escape(url).replace(spelt, () => '${version}') : escape(url);
  const lines = [
    `<name>${name}</name>`,
    `<type>${type}</type>`,
    `<url>${location}</url>`,
    ...(revision ? [`<!-- <revision>${revision}</revision> -->`] : []),
    ...(sha256 ? [`<sha256>${sha256}</sha256>`] : []),
    ...(extract ? ['<extract>true</extract>'] : []),
    ...(strip ? [`<strip>${strip}</strip> <!-- drops the archive's top folder -->`] : []),
    ...(version ? [`<version>${location === escape(url) ? version : '$version'}</version>`] : []),
    ...more,
  ];
  return `    <source>\n${lines.map((line) => `      ${line}\n`).join('')}    </source>\n`;
}

export const patchesText = (source: string): string => `  <patches>
    <!-- A patch file, or a folder of them, applied in name order.
    <patch>
      <name>fixes</name>
      <type>file</type>
      <url>patches/fixes</url>
      <source>${source.replace(/-+/g, '-')}</source>
    </patch>
    -->
  </patches>
`;
