// Packs about 200 MB of a real compiler in each format, beside an <archive>, dpkg-deb and rpmbuild.
import fs from 'node:fs';
import { join } from 'node:path';
import { DEBIAN_IMAGE, installTools } from '../scripts/system-packages.js';
import { configText } from '../test/rig/xml.js';
import { COMMAND, lay, median, peakOf, printTable, RUNS, sh } from './measure.js';

const CONTROL =
  'Package: app\nVersion: 1\nArchitecture: all\nMaintainer: Releases <releases@example.org>\nDescription: An app\n';
/** rpmbuild is spared its search for dependencies and its stripping. */
const SPEC = `Name: app
Version: 1
Release: 1
Summary: An app
License: MIT
AutoReqProv: no
%define __os_install_post %{nil}
%define _build_id_links none
%define _binary_payload w6.gzdio
%description
%install
cp -al %{staged}/opt %{buildroot}
%files
/opt/app
`;

/** A new name is a new output, so each run packs and none restores. */
function configFor(ending, run) {
  const to = `$release/app-${run}${ending}`;
  const described = { summary: 'An app', maintainer: 'Releases <releases@example.org>', version: 1, to };
  const output =
    ending === '.tar.gz'
      ? { archive: { from: '$prefix', to } }
      : { package: { ...described, base: ending === '.oci.tar' ? 'base' : undefined } };
  return configText({
    sandbox: {},
    installPrefix: '/opt/app',
    sources: ['files', 'base'].map((name) => ({ name, url: `${name}${name === 'base' ? '.tar.gz' : '/opt/app'}` })),
    builds: [
      { name: 'files', sources: ['files'], hostLibrary: '*', script: 'cp -a $files/. $prefix' },
      { name: 'app', builds: ['files'], ...output },
    ],
  });
}

export async function packages(scratch) {
  if (installTools(['debian-image', 'rpmbuild', 'dpkg-source']).length > 0) process.exit(1);
  const folder = await lay(join(scratch, 'packages'), { 'files/DEBIAN/control': CONTROL, 'app.spec': SPEC });
  // The base has only the libraries that the compiler's programs need.
  await sh(
    folder,
    `mkdir -p root base files/opt/app; tar xf '${DEBIAN_IMAGE}' -C root --exclude=./dev --no-same-owner
cp -a root/usr/{bin,include,lib/gcc,share/perl5,lib/*/perl-base,lib/*/lib*san.so.*.*,lib/*/lib*.a} files/opt/app; find files -type l -delete
needed=$(find files -type f -exec ldd {} + 2>/dev/null | grep -oP '\\s\\K/\\S+(?= \\(0x)' | sort -u || true)
cp -L --parents $needed base; tar czf base.tar.gz -C base .`,
  );
  const ours = (ending) => (run) => {
    fs.writeFileSync(join(folder, 'build.config'), configFor(ending, run));
    return [...COMMAND, '--incremental'];
  };
  const defines = [`staged ${folder}/files`, `_topdir ${folder}/rpm`].flatMap((each) => ['--define', each]);
  const ways = {
    '`<archive>`, tar.gz': ours('.tar.gz'),
    deb: ours('.deb'),
    rpm: ours('.rpm'),
    image: ours('.oci.tar'),
    '`dpkg-deb -Zgzip`': () => ['dpkg-deb', '--root-owner-group', '-Zgzip', '--build', 'files', 'theirs.deb'],
    '`rpmbuild`, gzip': () => ['rpmbuild', '--quiet', '-bb', ...defines, 'app.spec'],
  };
  await peakOf(folder, ways.image('first'));
  const results = Object.values(ways).map(() => []);
  for (let run = 0; run < RUNS; run++)
    for (const [index, commandFor] of Object.values(ways).entries())
      results[index].push(await peakOf(folder, commandFor(run)));
  const times = results.map((runs) => median(runs.map(({ seconds }) => seconds)));
  const [size, count] = (await sh(folder, 'du -sb files/opt | cut -f1; find files/opt -type f | wc -l')).split('\n');
  printTable(`Packing ${Math.round(size / 1e6)} MB in ${count} files`, [
    ['', 'time', 'of the archive', 'memory'],
    ...Object.keys(ways).map((name, index) => [
      name,
      `${times[index].toFixed(1)} s`,
      (times[index] / times[0]).toFixed(2),
      `${Math.max(...results[index].map(({ megabytes }) => megabytes))} MB`,
    ]),
  ]);
}
