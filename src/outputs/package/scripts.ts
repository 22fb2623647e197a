// What runs on the customer's system. Each part is written once, and told by its format whether this is an upgrade.
import { posix } from 'node:path';
import type { Value } from '../../config/model.js';
import { UNITS, type Package } from '../../config/package/settle.js';
import type { Job } from '../../events/job.js';
import type { Member } from '../../passes/member.js';
import { quote, tryTool } from '../../system/process.js';
import { badPackage } from './contents.js';
import { unitsOf } from './starts.js';

export interface Scripts {
  readonly beforeInstall?: string;
  readonly afterInstall?: string;
  readonly beforeRemove?: string;
  readonly afterRemove?: string;
}

/** For each script, the shell condition under which it has its work to do. */
export interface Moments {
  /** In `beforeInstall`: the files are about to be unpacked, and no version is installed. */
  readonly unpacks: string;
  readonly isFirst: string;
  readonly configures: string;
  /** For good, and not for an upgrade. */
  readonly removes: string;
  readonly hasRemoved: string;
}

export const homeOf = (user: string): string => `/var/lib/${user}`;

const HAS_SYSTEMD = '[ -d /run/systemd/system ]';

/** A script that cannot be read would leave a package that cannot be removed. */
export async function checkScripts(job: Job, { afterInstall, beforeRemove }: Package): Promise<void> {
  for (const { text, at } of [afterInstall ?? [], beforeRemove ?? []].flat()) {
    const { status, stderr } = await tryTool(job, 'sh', ['-n', '-c', text]);
    if (status !== 0)
      throw badPackage('sh cannot read this script', at, 'write it for /bin/sh, which may not be bash', stderr);
  }
}

function accountLines({ user, name }: Package, members: readonly Member[]): string[] {
  const others = (kind: 'user' | 'group'): string[] =>
    [...new Set(members.map(({ owner }) => owner?.[kind] ?? 'root'))].filter(
      (each) => each !== 'root' && each !== user,
    );
  // Both dpkg and rpm would give the files to root instead.
  const demand = (database: string, kind: 'user' | 'group'): string[] =>
    others(kind).map(
      (each) => `getent ${database} ${each} >/dev/null || { echo '${name} needs the ${kind} ${each}' >&2; exit 1; }`,
    );
  const made = user && [
    `getent group ${user} >/dev/null || groupadd -r ${user}`,
    `getent passwd ${user} >/dev/null || useradd -r -g ${user} -d ${homeOf(user)} -M -s /usr/sbin/nologin ${user}`,
  ];
  return [...demand('passwd', 'user'), ...demand('group', 'group'), ...(made || [])];
}

/** `folders` are made before the files are unpacked, and `mends` run after that. Names of packages, accounts and units hold nothing that a shell reads. */
export function scriptsOf(
  settled: Package,
  members: readonly Member[],
  when: Moments,
  folders: readonly string[] = [],
  mends: readonly string[] = [],
): Scripts {
  const { name, prefix, version, afterInstall, beforeRemove } = settled;
  const all = unitsOf(settled, members);
  const units = all.flatMap(({ name, isTriggered }) => (isTriggered ? [] : name));
  const triggered = all.flatMap(({ name, isTriggered }) => (isTriggered ? name : []));
  // Afterwards dpkg cannot tell an upgrade from an install that follows a removal, nor either format a new unit from an old one.
  const note = `/var/lib/misc/${name}.installing`;
  const hasNote = units.length > 0 || afterInstall !== undefined;
  const own = ({ text }: Value, element: string, argument: string): string =>
    `prefix=${quote(prefix)} version=${quote(version)} sh -ec ${quote(text)} ${element} ${argument}`;
  const script = (condition: string, lines: readonly (string | false | undefined)[]): string | undefined => {
    const body = lines.filter((line) => typeof line === 'string');
    return body.length > 0 ? ['#!/bin/sh', 'set -e', `${condition} || exit 0`, ...body, ''].join('\n') : undefined;
  };
  const ifSystemd = (command: string): string => `if ${HAS_SYSTEMD}; then systemctl ${command} || true; fi`;
  const ifSystemctl = (command: string): string =>
    `if command -v systemctl >/dev/null; then systemctl -q ${command} || true; fi`;
  const reload = units.length > 0 && ifSystemd('daemon-reload');
  return {
    beforeInstall: script(when.unpacks, [
      ...accountLines(settled, members),
      folders.length > 0 && `(umask 022; mkdir -p ${folders.map((path) => quote(`/${path}`)).join(' ')})`,
      hasNote && `mkdir -p ${posix.dirname(note)}`,
      afterInstall && `if ${when.isFirst}; then echo install >>${note}; fi`,
      ...units.map((unit) => `[ -e ${UNITS}/${unit} ] || echo ${unit} >>${note}`),
    ]),
    afterInstall: script(when.configures, [
      ...mends,
      hasNote &&
        `is_new() { [ -e ${note} ] && while read -r line; do [ "$line" != "$1" ] || return 0; done <${note}; return 1; }`,
      afterInstall && 'if is_new install; then action=install; else action=upgrade; fi',
      afterInstall && own(afterInstall, 'afterInstall', '"$action"'),
      reload,
      ...units.flatMap((unit) => [
        `if is_new ${unit}; then`,
        `  ${ifSystemctl(`enable ${unit}`)}`,
        `  ${ifSystemd(`start ${unit}`)}`,
        `el${ifSystemd(`try-restart ${unit}`)}`,
      ]),
      ...triggered.map((unit) => ifSystemd(`try-restart ${unit}`)),
      hasNote && `rm -f ${note}`,
    ]),
    beforeRemove: script(when.removes, [
      ...units.flatMap((unit) => [ifSystemd(`stop ${unit}`), ifSystemctl(`disable ${unit}`)]),
      ...triggered.map((unit) => ifSystemd(`stop ${unit}`)),
      beforeRemove && own(beforeRemove, 'beforeRemove', 'remove'),
    ]),
    afterRemove: script(when.hasRemoved, [hasNote && `rm -f ${note}`, reload]),
  };
}
