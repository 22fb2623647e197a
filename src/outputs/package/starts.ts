// The programs that the commands and units of a deb or rpm start. On the customer's system the prefix is on no PATH.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import type { Package } from '../../config/package/settle.js';
import { SYSTEM_PATH } from '../../config/sandbox-environment.js';
import type { Problem } from '../../events/error.js';
import { bytesOf } from '../../passes/elf.js';
import type { Member } from '../../passes/member.js';
import { interpretersOf } from '../../passes/shipment.js';
import { isInside, resolveLinks } from '../../system/paths.js';

export interface Unit {
  readonly name: string;
  readonly path: string;
  /** As its Exec lines name them, but for those that may fail or that systemd puts together. */
  readonly programs: readonly string[];
  /** It cannot be enabled, and is started by a timer, socket or path of its name. */
  readonly isTriggered: boolean;
}

/** Services come last, since a socket refuses to start beside its service, and starts it again once it is stopped. */
export function unitsOf({ places }: Package, members: readonly Member[]): Unit[] {
  const paths = places.flatMap(({ isService, to }) => (isService ? to : []));
  const [services, triggers] = [true, false].map((wanted) => paths.filter((to) => to.endsWith('.service') === wanted));
  return [...triggers!, ...services!].map((path) => {
    const { kind, hostPath } = members.find((member) => `/${member.path}` === path)!;
    const text = kind === 'file' ? readFileSync(hostPath, 'utf8') : '';
    const hasTrigger = triggers!.some((other) => other.replace(/\w+$/, 'service') === path);
    return {
      name: posix.basename(path),
      path,
      programs: [
        ...text.matchAll(/^[ \t]*Exec(?!SearchPath)\w+[ \t]*=[ \t]*[@:+!]*([^-@:+!\s"'%\\][^\s"'%\\]*)(?!\S)/gm),
      ].map(([, program]) => program!),
      isTriggered: hasTrigger && !/^\s*\[Install\]/m.test(text),
    };
  });
}

/** Every system that has dpkg or rpm has these. */
const EVERYWHERE = ['env', 'sh', 'bash'];

/** `prefix` is all of it, by paths from its top. */
export function doubtfulStarts(
  settled: Package,
  format: 'deb' | 'rpm',
  members: readonly Member[],
  prefix: readonly Member[],
): Problem[] {
  const held = new Map(members.map((member) => [`/${member.path}`, member]));
  const heldAt = (path: string): Member | undefined => held.get(resolveLinks(path, (each) => held.get(each)?.target));
  const find = (program: string): Member | undefined =>
    (program.includes('/')
      ? [program, program.replace(/^\/s?bin\//, '/usr$&')]
      : SYSTEM_PATH.split(':').map((folder) => `${folder}/${program}`)
    )
      .map(heldAt)
      .find(Boolean);
  const hasDepends = settled.depends.some((relation) => (relation.format ?? format) === format);
  const problems: Problem[] = [];
  const warn = (message: string, hint: string): unknown => problems.push({ code: 'package-starts', message, hint });

  const start = (who: string, program: string, isInterpreter = false): void => {
    const [file, name] = [find(program), posix.basename(program)];
    const own = prefix.find(({ path }) => path === `bin/${name}` || path === `sbin/${name}`);
    if (file) {
      if (file.kind !== 'file' || isInterpreter) return;
      for (const each of interpretersOf({ mode: file.mode, bytes: bytesOf(file.hostPath, file.size) }))
        start(`/${file.path} is run by`, each, true);
    } else if (program.startsWith('$'))
      warn(`${who} ${program}, but nothing fills in a variable there`, `write the path out, from ${settled.prefix}`);
    else if (program.startsWith('/') && isInside(settled.prefix, program)) {
      const path = posix.relative(settled.prefix, program);
      if (!prefix.some((each) => each.path === path || (each.kind === 'link' && path.startsWith(`${each.path}/`))))
        warn(`${who} ${program}, which is not in the prefix`, own ? `did you mean ${own.path}?` : 'mend that path');
    } else if (EVERYWHERE.includes(name)) return;
    else if (own)
      warn(
        `${who} ${program}, which once ${settled.name} is installed is not its ${own.path}`,
        `write ${settled.prefix}/${own.path} there`,
      );
    else if (isInterpreter && !hasDepends)
      warn(
        `${who} ${program}, which ${settled.name} neither holds nor depends on`,
        'name the package that has it in a <depends>',
      );
  };
  for (const { text } of settled.commands) start('a <command> is', text);
  for (const { name, programs } of unitsOf(settled, members))
    for (const program of programs) start(`${name} starts`, program);
  return problems;
}
