import { describe, expect } from 'vitest';
import { prepareLib } from '../../rig/downloads.js';
import { has, test } from '../../rig/project.js';
import { tarball, upstreamKeys } from '../../rig/signing.js';

function upstream(project) {
  const keys = upstreamKeys(project);
  keys.make('alice');
  project.sh(`mv ${tarball(project, '1.0')} .`);
  const prepare = (source, ...args) => {
    project.sh('rm -rf builder');
    return prepareLib(project, { url: 'lib-1.0.tar.gz', signer: 'keys/alice.asc', ...source }, ...args);
  };
  return { keys, prepare };
}

describe.runIf(has('gpg', 'gpgv', 'xz'))('upstream', () => {
  test('may sign the uncompressed tar, once for every compression', async ({ project }) => {
    const { keys, prepare } = upstream(project);
    project.sh('gunzip -k lib-1.0.tar.gz; xz -k lib-1.0.tar; (cat lib-1.0.tar; echo more) | xz >other.tar.xz');
    const signature = 'lib-1.0.tar.sign';
    project.write({ [signature]: keys.sign('alice', 'lib-1.0.tar') });
    for (const url of ['lib-1.0.tar.gz', 'lib-1.0.tar.xz']) {
      expect(await prepare({ url, signature })).toSucceed('signed by');
      expect(project.list('builder/src/lib')).toEqual([url]);
    }
    expect(await prepare({ url: 'other.tar.xz', signature })).toFailWith('does not match its signature');
    project.write({ [signature]: keys.sign('alice', 'lib-1.0.tar.gz') });
    expect(await prepare({ signature })).toSucceed('signed by');
  });

  test.for([
    ['UTF-16 with a mark and CRLF', "sed 's/$/\\r/' | iconv -t utf-16"],
    ['UTF-16BE', 'iconv -t utf-16be'],
    ['UTF-8 with a mark and CR', "tr '\\n' '\\r' | sed '1s/^/\\xef\\xbb\\xbf/'"],
  ])('may write its sums in %s', async ([, convert], { project }) => {
    const { keys, prepare } = upstream(project);
    project.sh(`sha256sum lib-1.0.tar.gz keys/alice.asc | ${convert} >SUMS`);
    project.write({ 'SUMS.asc': keys.sign('alice', 'SUMS') });
    const source = { checksums: 'SUMS', signature: 'SUMS.asc' };
    expect(await prepare(source)).toSucceed('signed by');
    project.sh('echo >>lib-1.0.tar.gz');
    expect(await prepare(source)).toFailWith('does not have the sha256');
  });

  test('may save a clear-signed list as UTF-16, and UTF-32 is named', async ({ project }) => {
    const { keys, prepare } = upstream(project);
    keys.sh(
      'sha256sum lib-1.0.tar.gz | gpg --clearsign | iconv -t utf-16 >CLEAR; sha256sum lib-1.0.tar.gz | iconv -t utf-32 >SUMS',
    );
    expect(await prepare({ checksums: 'CLEAR' })).toSucceed('signed by');
    project.write({ 'SUMS.asc': keys.sign('alice', 'SUMS') });
    expect(await prepare({ checksums: 'SUMS', signature: 'SUMS.asc' })).toFailWith('is not text in UTF-8 or UTF-16');
  });

  test('may use a digest that gpgv will not check, which is not called a forgery', async ({ project }) => {
    const { keys, prepare } = upstream(project);
    keys.sh('gpg --quick-generate-key bob@example.invalid rsa2048 sign never');
    keys.publish('bob');
    // GnuPG's gpgv answers MD5 with the status that gpgv-sq has for SHA-1.
    project.write({ 'lib.asc': keys.sign('bob', 'lib-1.0.tar.gz', { options: '--digest-algo MD5' }) });
    expect(await prepare({ signature: 'lib.asc', signer: 'keys/bob.asc' })).toFailWith(
      'gpgv will not check',
      'gpgv-sq',
    );
  });
});
