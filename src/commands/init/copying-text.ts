// What `init` writes when it knows how to build none of the sources, or has none: one build that packs them as they are.
import type { Inspected } from './inspect-url.js';
import { patchesText, sourceText } from './source-text.js';

export function configText(sources: readonly Inspected[], hasSandbox: boolean, buildFile: string): string {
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
${sources.map((source) => sourceText(source)).join('') || example}  </sources>

${patchesText(sources[0]?.name ?? 'lib')}
  <builds>
    <include>${buildFile}</include>
  </builds>
</builder>
`;
}

export function buildText(build: string, sources: readonly Inspected[]): string {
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
