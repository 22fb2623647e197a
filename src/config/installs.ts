import type { Problem } from '../events/error.js';
import type { Value } from './model.js';
import { formatOf } from './package/relations.js';

/** Why a test cannot install these files as packages. `image` says whose `<image>` it has, if it has one. */
export function installFault(installs: readonly Value[], image: 'own' | 'build' | undefined): Problem | undefined {
  const first = installs.find(({ text }) => formatOf(text));
  if (!first) return undefined;
  const format = formatOf(first.text)!;
  const fault = (message: string, hint: string, { at } = first): Problem => ({
    code: 'bad-install',
    message,
    at,
    hint,
  });
  const other = installs.find((each) => each !== first && (format === 'oci' || formatOf(each.text) !== format));
  if (format === 'oci' && (other ?? image === 'own'))
    return fault(
      'an image is the whole system of its test',
      other ? 'give each other <install> a test of its own' : 'remove <image>',
      other,
    );
  if (other)
    return fault(
      `a test that installs a .${format} installs nothing else`,
      'give this file a test of its own, or only declare it with <dependency><file>',
      other,
    );
  if (format === 'oci' || image) return undefined;
  return fault(
    `a .${format} is installed on an <image>, and this test has none`,
    `add an <image> that has ${format === 'deb' ? 'dpkg' : 'rpm'}; this machine's own libraries would hide a missing dependency`,
  );
}
