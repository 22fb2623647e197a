import { describe, expect } from 'vitest';
import { rulesOf } from '../../../src/compat/rules.ts';
import { packedFilesIn } from '../../../src/stages/tree/packed-files.ts';
import { prepareLib } from '../../rig/downloads.js';
import { has, test } from '../../rig/project.js';

/** The jar is last and is stored as it is, so the package ends as a self-extracting zip would. */
const FILL = `mkdir -p opt/wren/empty; cd opt/wren; echo one >tool; chmod 755 tool; ln tool same; ln -s tool link
  echo two >'café au lait'; zip -q z.jar tool`;

function makeRpm(project, payload = 'w9.gzdio') {
  project.write({
    'wren.spec': `Name: wren\nVersion: 1\nRelease: 1\nSummary: s\nLicense: MIT\nBuildArch: noarch\n%description\nd
%install\ncd %{buildroot}; ${FILL}\n%post\ntouch ${project.path('ran')}\n%files\n/opt/wren\n`,
  });
  project.sh(`rpmbuild --quiet -D "_topdir $PWD/rpm" -D "_tmppath $PWD" -D '_binary_payload ${payload}' -D '__os_install_post %{nil}' -bb wren.spec 2>&1
    mv rpm/RPMS/noarch/*.rpm wren.rpm`);
}

function makeDeb(project, compression = 'xz') {
  project.write({
    'deb/DEBIAN/control': 'Package: wren\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: d\n',
  });
  project.sh(`chmod 755 deb/DEBIAN; (cd deb; ${FILL}); dpkg-deb -Z${compression} -b deb wren.deb`);
}

describe.runIf(has('rpmbuild', 'rpm2archive', 'dpkg-source', 'bsdtar', 'zip', 'zstd'))('under <extract>', () => {
  test.for(['w9.gzdio', 'w3.zstdio', 'w2.xzdio', 'w.ufdio'])(
    'an .rpm with %s unpacks as with bsdtar',
    async (payload, { project }) => {
      makeRpm(project, payload);
      project.sh('mkdir expected; bsdtar -xf wren.rpm -C expected');
      expect(await prepareLib(project, { url: 'wren.rpm', extract: true })).toSucceed();
      expect(project.tree('builder/build/lib')).toEqual(project.tree('expected'));
      expect(project.tree('builder/build/lib')).toMatchObject({ 'opt/wren/same': 'executable: one\n' });
      expect(project.exists('ran')).toBe(false);
    },
  );

  test.for(['xz', 'zstd', 'gzip', 'none'])(
    'a .deb with %s unpacks as with dpkg-deb',
    async (compression, { project }) => {
      makeDeb(project, compression);
      project.sh('dpkg-deb -x wren.deb expected');
      expect(await prepareLib(project, { url: 'wren.deb', extract: true, strip: 1 })).toSucceed();
      expect(project.tree('builder/build/lib')).toEqual(project.tree('expected/opt'));
    },
  );

  test.for([
    ['wren.rpm', makeRpm],
    ['wren.deb', makeDeb],
  ])('%s is refused if cut short, and stays packed unless it is all there is', async ([url, make], { project }) => {
    make(project);
    expect(await prepareLib(project, { url })).toSucceed();
    expect(project.list('builder/build/lib')).toEqual([url]);
    project.sh(`mkdir both; cp ${url} both; echo notes | gzip >both/notes.gz; truncate -s -100 ${url}`);
    expect(await prepareLib(project, { url: 'both', extract: true })).toSucceed();
    expect(project.list('builder/build/lib')).toEqual(['notes', url]);
    expect(await prepareLib(project, { url, extract: true })).toFailWith(`${url} is truncated or corrupt`);
  });

  test('a package that ends with a jar stays a zip for a bundle of release 0.2', async ({ project }) => {
    makeDeb(project, 'none');
    const files = [{ name: 'wren.deb', file: project.path('wren.deb') }];
    const under = (tool) =>
      packedFilesIn({}, { extract: true, rules: rulesOf(tool && [{ tool }]) }, { kind: 'file' }, files);
    expect(await under('buildcreator 0.2.0')).toMatchObject([{ holds: 'archive' }]);
    expect(await under()).toMatchObject([{ holds: 'package' }]);
  });
});
