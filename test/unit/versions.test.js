import { expect, test } from 'vitest';
import { compareVersions, versionIn } from '../../src/config/versions.ts';

test.for([
  ['bzip2-1.0.8.tar.gz', '1.0.8'],
  ['lua5.4-5.4.4.tar.gz', '5.4.4'],
  ['lib-1.0-x86_64.tar.bz2', '1.0'],
  ['openssl-1.1.1w.tar.gz', '1.1.1w'],
  ['openssh-9.3p2.tar.gz', '9.3p2'],
  ['boost_1_84_0.zip', '1_84_0'],
  ['tzdata2024a.tar.gz', '2024a'],
  ['v2.0-rc1', '2.0-rc1'],
  ['V_9_3_P2', '9_3_P2'],
  ['openssl-1.0.2za.tar.gz', '1.0.2za'],
  ['lib-1.0-py3.zip', '1.0'],
  ['latest.tar.bz2', undefined],
])('the version in %s is %s', ([name, version]) => {
  expect(versionIn(name)?.version).toBe(version);
});

test('versions sort as people mean them', () => {
  const order = [
    '0.9',
    '1.0-alpha',
    '1.0b2',
    '1.0-rc1',
    '1.0-rc10',
    '1.0',
    '1.0a',
    '1.0p1',
    '1.0_P2',
    '1.0-p10',
    '1.0z',
    '1.0za',
    '1.0zb',
    '1.0.1',
    '1.9',
    '1.10',
  ];
  expect(order.toReversed().sort(compareVersions)).toEqual(order);
});
