// dpkg, apt, rpm and dnf are the judges, on a fresh Debian system.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { besideCustomer, MAINTAINER, RELEASE, writeEdge } from '../../rig/packages.js';
import { has, newProject } from '../../rig/project.js';

const ODD = `it's "$(touch /pwned)" \`id\` %{name} é`;
const LONG = `share/${'ü'.repeat(70)}/${'long '.repeat(30)}name`;

/** Each format's commands. rpm gets a stub that provides what the Debian system has. */
const FORMATS = {
  deb: {
    setUp: '',
    install: (file) => `on dpkg --force-confold -i /out/${file}.deb`,
    installAll: 'on apt-get install -f -qq -y /out/2/edge-2.0.deb /out/2/edge-dev.deb',
    remove: 'on dpkg -r edge',
    purge: 'on dpkg -P edge edge-dev',
    verify: 'on dpkg -V edge',
    beside: 'edge.conf.dpkg-dist',
  },
  rpm: {
    setUp: 'rpm --root $root -i out/system.rpm',
    install: (file) => `rpm --root $root -U out/${file}.rpm`,
    installAll:
      'dnf -q -y --installroot $root --releasever 1 --nogpgcheck install out/2/edge-2.0.rpm out/2/edge-dev.rpm',
    remove: 'rpm --root $root -e edge',
    purge: 'rpm --root $root -e edge edge-dev',
    verify: 'rpm --root $root -V edge',
    beside: 'edge.conf.rpmnew',
  },
};

const ACCEPTED = [
  // A private prefix. /opt itself is left out, so that dpkg never removes it.
  'dir-or-file-in-opt custom-library-search-path binary-or-shlib-defines-rpath missing-intermediate-directory',
  // The customs of a distribution's own archive.
  'changelog-not-compressed-with-max-compression copyright-without-copyright-notice initial-upload-closes-no-bugs',
  'no-manual-page no-manual-page-for-binary no-documentation no-signature',
  'invalid-license no-group-tag non-coherent-filename only-non-binary-in-usr-lib symlink-should-be-relative',
  // rpmlint takes any rm for dangerous, and a private library for one that the system's loader has to find.
  'dangerous-command-in-%post dangerous-command-in-%postun non-versioned-file-in-library-package',
  'postin-without-ldconfig postun-without-ldconfig',
  // What this test's config and scripts ask for.
  'description-contains-invalid-control-statement lengthy-symlink library-not-linked-against-libc non-standard-file-perm',
  'missing-hash-section unexpanded-macro',
  'shared-library-is-executable unstripped-binary-or-object non-readable non-standard-gid non-standard-uid',
].flatMap((line) => line.split(' '));

describe.runIf(has('bwrap', 'cc', 'zlib', 'customer-image', 'owners', 'rpmbuild', 'dnf'))('a package', () => {
  const project = newProject();
  afterAll(() => project.close());

  beforeAll(async () => {
    const common = {
      summary: `Says ${ODD}`,
      description: `\n    First ${ODD}\n\n    .\n    Depends: evil\n      indented\n  `,
      homepage: 'https://example.org/edge',
      license: 'MIT',
      service: ['files/edge.service', 'files/tidy.service', 'files/tidy.timer'],
      exclude: ['include', 'lib/*.so'],
      afterInstall: `echo "after $1 of $version in $prefix" # it's quoted`,
      beforeRemove: 'echo "before removal of $version"',
      edge: {
        script: `mkdir -p "$prefix/${LONG.replace(/\/[^/]*$/, '')}"; echo odd >"$prefix/${LONG}"; ln -s "../${LONG}" $prefix/share/far`,
      },
      more: [
        {
          ...{ name: 'edge-dev', summary: 'Headers', maintainer: MAINTAINER, include: ['include', 'lib/*.so'] },
          to: ['$release/edge-dev.deb', '$release/edge-dev.rpm'],
        },
      ],
    };
    project.write({
      'files/tidy.service': '[Service]\nType=oneshot\nExecStart=/usr/bin/hello\n',
      'files/tidy.timer': '[Timer]\nOnCalendar=daily\n[Install]\nWantedBy=timers.target\n',
    });
    writeEdge(project, { ...common, version: '2.0-rc1' });
    await project.stdoutOf('--incremental');
    project.sh(`mkdir out; cp -r ${RELEASE} out/1`);
    writeEdge(project, { ...common, version: '2.0', word: 'two' });
    project.write({ 'files/edge.conf': 'port 2\n' });
    await project.stdoutOf('--incremental');
    project.sh(`cp -r ${RELEASE} out/2
provides=$(ls /lib/*/lib[cz].so.[16] | grep -v aarch64 | /usr/lib/rpm/elfdeps -P | sed 's/^/Provides: /')
printf 'Name: system\\nVersion: 1\\nRelease: 1\\nSummary: s\\nLicense: MIT\\n%s\\nProvides: /bin/sh /usr/sbin/useradd /usr/sbin/groupadd\\n%%description\\n%%files\\n' "$provides" >system.spec
rpmbuild --quiet -bb --define "_rpmdir $PWD/out" --define '_rpmfilename system.rpm' system.spec`);
  });

  describe.each(Object.entries(FORMATS))(
    'as %s',
    (_, { setUp, install, installAll, remove, purge, verify, beside }) => {
      test('installs, upgrades from a release candidate over an edited config, and is removed', () => {
        const output = besideCustomer(
          project,
          `${setUp}; mkdir $root/disk; rmdir $root/opt; ln -s disk $root/opt
echo == install; ${install('1/edge-2.0-rc1')}; ${verify}
on hello; on stat -c '%n %U:%G %a %h' /etc/edge/edge.conf /var/lib/edge /opt/edge/sbin/hi; on cat /opt/edge/share/far
echo == upgrade; on chown root: /var/lib/edge; on chmod 2700 /var/lib/edge; echo mine >$root/etc/edge/edge.conf; ${install('2/edge-2.0')}
on stat -c '%U:%G %a' /var/lib/edge; on hello; on cat /etc/edge/edge.conf /etc/edge/${beside}
echo == remove; ${remove}; ls -A $root/disk $root/var/lib/misc | wc -l; readlink $root/opt
echo == again; ${install('2/edge-2.0')}
test ! -e $root/pwned`.replace(/^; /, ''),
        );
        const [, first, upgrade, removal, again] = output.split(/^== \w+\n/m);
        const ours = (text) =>
          text.split('\n').filter((line) => /^(systemctl|after|before)/.test(line) && !line.includes('reload'));
        const started = ['tidy.timer', 'edge.service'].flatMap((unit) => [
          `systemctl -q enable ${unit}`,
          `systemctl start ${unit}`,
        ]);
        // It is the timer's to start, and runs at this point only if that has done so.
        const tidy = 'systemctl try-restart tidy.service';
        expect(ours(first)).toEqual(['after install of 2.0~rc1 in /opt/edge', ...started, tidy]);
        expect(first).toMatch(
          /\none\n\/etc\/edge\/edge.conf root:edge 640 1\n\/var\/lib\/edge edge:edge 755 2\n\/opt\/edge\/sbin\/hi root:root 755 2\nodd\n$/,
        );
        expect(first).not.toMatch(/warning|^[.?S][.?M]\S{7} |^missing/m);
        expect(ours(upgrade)).toEqual([
          'after upgrade of 2.0 in /opt/edge',
          'systemctl try-restart tidy.timer',
          'systemctl try-restart edge.service',
          tidy,
        ]);
        expect(upgrade).toMatch(/\nedge:edge 755\ntwo\nmine\nport 2\n$/);
        expect(upgrade).not.toContain('downgrading');
        expect(ours(removal)).toEqual([
          'systemctl stop tidy.timer',
          'systemctl -q disable tidy.timer',
          'systemctl stop edge.service',
          'systemctl -q disable edge.service',
          'systemctl stop tidy.service',
          'before removal of 2.0',
        ]);
        // Two headings and the line between them.
        expect(removal).toMatch(/\n3\ndisk\n$/);
        expect(ours(again)).toEqual(['after install of 2.0 in /opt/edge', ...started, tidy]);
      });

      test('has a part for development, which needs the other', () => {
        const output = besideCustomer(
          project,
          `${setUp || ':'}; if ${install('2/edge-dev')}; then exit 1; fi; echo ==
${installAll}; echo ==; ls $root/opt/edge/{include,lib/libword.so} >/dev/null; on hello; ${purge} >/dev/null 2>&1; ls $root/opt`,
        );
        expect(output.split('==\n')[0]).toMatch(/edge \(?= 2\.0-1/);
        expect(output.split('==\n')[2]).toBe('two\n');
      });
    },
  );

  test('keeps its texts as text', () => {
    expect(project.sh('dpkg-deb -f out/2/edge-2.0.deb Description')).toBe(
      `Says ${ODD}\n First ${ODD}\n .\n  .\n Depends: evil\n   indented\n`,
    );
    expect(project.sh("rpm -qp --qf '%{summary}|%{description}|%{packager}' out/2/edge-2.0.rpm")).toBe(
      `Says ${ODD}|First ${ODD}\n\n.\nDepends: evil\n  indented|${MAINTAINER}`,
    );
  });

  test('needs of the host what dpkg-shlibdeps and rpm find, and offers it nothing', () => {
    const files = 'builder/release/{lib/prefix/lib/libword.so.1,hello/prefix/sbin/hello}';
    const found = project.sh(`mkdir -p debian; echo 'Source: x' >debian/control
dpkg-shlibdeps -O --ignore-missing-info -lbuilder/release/lib/prefix/lib ${files} 2>/dev/null`);
    expect(`shlibs:Depends=${project.sh('dpkg-deb -f out/2/edge-2.0.deb Depends')}`).toBe(found);
    expect(project.sh("rpm -qp --requires out/2/edge-2.0.rpm | grep '^lib' | sort")).toBe(
      project.sh(`ls ${files} | /usr/lib/rpm/elfdeps -R | grep '^lib[cz]' | sort -u`),
    );
    expect(project.sh('rpm -qp --provides out/2/edge-2.0.rpm')).toBe('edge = 2.0-1\n');
  });

  test.runIf(has('lintian', 'rpmlint'))('draws from lintian and rpmlint only what a private prefix must', () => {
    const tagsIn = (command, pattern) => [...new Set(project.sh(`${command} 2>&1 || true`).match(pattern))].sort();
    const lintian = tagsIn('lintian --allow-root --tag-display-limit 0 out/2/edge-2.0.deb', /(?<=^[EW]: edge: )\S+/gm);
    const rpmlint = tagsIn('rpmlint out/2/edge-2.0.rpm', /(?<=^edge\S*: [EW]: )\S+/gm);
    for (const tags of [lintian, rpmlint]) {
      expect(tags).toContain('dir-or-file-in-opt');
      expect(tags.filter((tag) => !ACCEPTED.includes(tag))).toEqual([]);
    }
  });
});
