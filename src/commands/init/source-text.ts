import type { Inspected } from './inspect-url.js';

const escape = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('$', '\\$');

/** `more` are further lines of the element. */
export function sourceText(
  { name, type, url, version, sha256, extract, strip }: Inspected,
  more: readonly string[] = [],
): string {
  const revision = type === 'git' ? 'a branch, tag or commit' : type === 'svn' ? 'a number' : undefined;
  const lines = [
    `<name>${name}</name>`,
    `<type>${type}</type>`,
    `<url>${escape(url)}</url>`,
    ...(revision ? [`<!-- <revision>${revision}</revision> -->`] : []),
    ...(sha256 ? [`<sha256>${sha256}</sha256>`] : []),
    ...(extract ? ['<extract>true</extract>'] : []),
    ...(strip ? [`<strip>${strip}</strip> <!-- drops the archive's top folder -->`] : []),
    ...(version ? [`<version>${version}</version>`] : []),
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
