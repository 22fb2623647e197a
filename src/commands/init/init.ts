import { rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { BuildError } from '../../events/error.js';
import { secretsInUrl } from '../../events/secrets.js';
import { sandboxFault } from '../../isolation/bubblewrap/probe.js';
import { RESERVED_NAMES } from '../../script/builtins.js';
import type { Network } from '../../sources/source-type.js';
import { lookAt, makeFolder } from '../../system/files.js';
import { shownPath } from '../../system/paths.js';
import { inspectUrl, type Inspected } from './inspect-url.js';
import { withTempFolders } from '../temp-folders.js';

export interface Started {
  readonly files: readonly string[];
  readonly sources: readonly Inspected[];
}

const TAKEN = [...RESERVED_NAMES, 'version', 'root'];

export async function init(
  configFile: string,
  cwd: string,
  urls: readonly string[],
  network: Network,
): Promise<Started> {
  const refuseExisting = (file: string): void => {
    if (lookAt(file))
      throw new BuildError('exists', `${shownPath(cwd, file)} exists already, and init overwrites nothing`, {
        hint: 'run it in another folder',
      });
  };
  refuseExisting(configFile);
  const sources: Inspected[] = [];
  await withTempFolders(network.job, async (scratch) => {
    for (const url of urls) {
      const source = await inspectUrl(url, cwd, scratch, network);
      const isTaken = (name: string): boolean => TAKEN.includes(name) || sources.some((each) => each.name === name);
      let name = source.name;
      for (let number = 2; isTaken(name); number++) name = `${source.name}${number}`;
      sources.push({ ...source, name });
      if (secretsInUrl(url).length > 0)
        network.job.warn({
          code: 'credentials-left-out',
          message: `the credentials of ${source.url} are not written to the config`,
          hint: 'put them in ~/.netrc, or in the URL through a variable',
        });
    }
  });
  const build = sources[0]?.name ?? 'hello';
  const buildFile = join(dirname(configFile), 'builds', `${build}.config`);
  refuseExisting(buildFile);
  makeFolder(dirname(buildFile));
  writeFileSync(buildFile, buildText(build, sources), { flag: 'wx' });
  try {
    writeFileSync(
      configFile,
      configText(sources, sandboxFault() === undefined, relative(dirname(configFile), buildFile)),
      { flag: 'wx' },
    );
  } catch (error) {
    rmSync(buildFile);
    throw error;
  }
  return { files: [configFile, buildFile].map((file) => shownPath(cwd, file)), sources };
}

const escape = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('$', '\\$');

function sourceText({ name, type, url, sha256, extract, strip }: Inspected): string {
  const revision = type === 'git' ? 'a branch, tag or commit' : type === 'svn' ? 'a number' : undefined;
  const lines = [
    `<name>${name}</name>`,
    `<type>${type}</type>`,
    `<url>${escape(url)}</url>`,
    ...(revision ? [`<!-- <revision>${revision}</revision> -->`] : []),
    ...(sha256 ? [`<sha256>${sha256}</sha256>`] : []),
    ...(extract ? ['<extract>true</extract>'] : []),
    ...(strip ? [`<strip>${strip}</strip> <!-- drops the archive's top folder -->`] : []),
  ];
  return `    <source>\n${lines.map((line) => `      ${line}\n`).join('')}    </source>\n`;
}

function configText(sources: readonly Inspected[], hasSandbox: boolean, buildFile: string): string {
  const example = `    <!-- The types are svn, git, file, http and ftp.
    <source>
      <name>lib</name>
      <type>file</type>
      <url>vendor/lib-1.0.tar.gz</url>
      <strip>1</strip>
    </source>
    -->\n`;
  const sandbox =
    '  <!-- Scripts see only what their build declares, at the same paths in every checkout. -->\n  <sandbox/>\n\n';
  return `<builder>
${hasSandbox ? sandbox : ''}  <!-- Scripts and URLs read these as $name. -D name=value overrides one. -->
  <environment>
    <version>${sources[0]?.version ?? '1.0'}</version>
  </environment>

  <sources>
${sources.map(sourceText).join('') || example}  </sources>

  <patches>
    <!-- A patch file, or a folder of them, applied in name order.
    <patch>
      <name>fixes</name>
      <type>file</type>
      <url>patches/fixes</url>
      <source>${sources[0]?.name.replace(/-+/g, '-') ?? 'lib'}</source>
    </patch>
    -->
  </patches>

  <builds>
    <include>${buildFile}</include>
  </builds>
</builder>
`;
}

function buildText(build: string, sources: readonly Inspected[]): string {
  const first = sources[0]?.name ?? 'lib';
  const copies = sources.map(({ name }) => `cp -R $${name} $release/$build-$version/${name}\n`).join('');
  return `<builds>
  <build>
    <name>${build}</name>

    <dependency>
${sources.map(({ name }) => `      <source>${name}</source>\n`).join('') || '      <!-- <source>lib</source> -->\n'}    </dependency>

    <targets>
      <build>
        <script><![CDATA[
set -o pipefail
# bash -e runs this. $${first} is the patched tree of that source. For example: make -C $${first}
echo "building $build $version"
]]></script>
      </build>

      <release>
        <script><![CDATA[
set -o pipefail
# $release is this build's release folder.
rm -rf $release/$build-$version
mkdir $release/$build-$version
${copies}$writeVersions($release/$build-$version/REVISIONS.txt)
]]></script>
        <!-- Packed after the script, to the same bytes every time. -->
        <archive>
          <from>$release/$build-$version</from>
          <to>$release/$build-$version.tar.gz</to>
        </archive>
      </release>
    </targets>
  </build>
</builds>
`;
}
