import { expect, test } from 'vitest';
import { versionFinder } from '../../src/commands/upgrade/update-edits.ts';
import { applyEdits } from '../../src/script/references.ts';

test.for([
  [
    '1.2',
    '1.3',
    'https://a.example/11.2/1.20/1.2.1/0.1.2/lib-1.2.7z',
    'https://a.example/11.2/1.20/1.2.1/0.1.2/lib-1.3.7z',
  ],
  ['1.2', '1.3', 'https://me:1.2@v1.2.example/lib1.2.tgz?v=1.2', 'https://me:1.2@v1.2.example/lib1.3.tgz?v=1.3'],
  ['3.27.1', '3.28.0', '/files/v3.27/cmake-3.27.1.tar.gz', '/files/v3.28/cmake-3.28.0.tar.gz'],
  ['5.4.4', '5.5.0', 'lua5.4/lua-5.4.4.tar.gz', 'lua5.4/lua-5.5.0.tar.gz'],
  ['2.5.0', '2.6.2', 'R_2_5_0/expat-2.5.0.tar.xz', 'R_2_6_2/expat-2.6.2.tar.xz'],
  ['74.1', '74.2', 'release-74-1/icu4c-74_1-src.tgz', 'release-74-2/icu4c-74_2-src.tgz'],
  ['2', '3', 'bzip2/v2/bzip2-2.tar.bz2', 'bzip2/v3/bzip2-3.tar.bz2'],
  ['2024a', '2025b', '12024a/tzdata2024a.tar.gz', '12024a/tzdata2025b.tar.gz'],
  ['9e', '9f', 'jpegsrc.v9e.tar.gz', 'jpegsrc.v9f.tar.gz'],
  ['1.1.1v', '1.1.1w', 'OpenSSL_1_1_1v/openssl-1.1.1v.tar.gz', 'OpenSSL_1_1_1w/openssl-1.1.1w.tar.gz'],
])('%s to %s in %s', ([from, to, text, expected]) => {
  expect(applyEdits(text, versionFinder(from, to, true)(text))).toBe(expected);
});
