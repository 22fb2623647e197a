// Each <to> of a <package> becomes an archive of the prefix, so that all which serves archives serves it too.
import { BuildError, type Position } from '../../events/error.js';
import { anyAssignment } from '../../script/assignments.js';
import { builtinOf } from '../../script/builtins.js';
import { formulaOf } from '../../script/formula.js';
import { findReferences } from '../../script/references.js';
import { isOurs, type ScriptScope } from '../../script/scope.js';
import { isInside } from '../../system/paths.js';
import type { Surroundings } from '../instance.js';
import type { Archive, Source, Value } from '../model.js';
import { imageNamed } from '../sandbox.js';
import { isSecretIn } from '../secrets.js';
import { Findings } from '../section.js';
import { expandValue } from '../values.js';
import type { WrittenBuild } from '../written-build.js';
import { formatOf, PACKAGE_ENDINGS, type PackageFormat } from './relations.js';
import { settle, type Package } from './settle.js';
import type { WrittenPackage } from './written.js';

/** What makes an archive a package. */
export interface Packaging {
  readonly format: PackageFormat;
  readonly written: WrittenPackage;
  /** As far as the config tells. What only a command can tell is 0 here. */
  readonly foreseen: Package;
  /** Each `<from>` that names a file of the project, and its path. */
  readonly projectFiles: ReadonlyMap<Value, string>;
  readonly base?: Source;
}

/** In the order of the config, since an archive of the release holds those before it. The symbols stay last. */
export function withPackages(archives: readonly Archive[], packages: readonly Archive[]): Archive[] {
  const rankOf = ({ isSymbols, to }: Archive): number => (isSymbols ? Number.MAX_SAFE_INTEGER : to.at.line);
  return packages.length === 0 ? [...archives] : [...archives, ...packages].sort((a, b) => rankOf(a) - rankOf(b));
}

const UNKNOWN = '\0';

export function readPackages(
  build: WrittenBuild,
  scope: ScriptScope,
  around: Surroundings,
  uses: Map<string, Position>,
  findings: Findings,
): Archive[] {
  if (!around.rules.readsPackages || !build.packages[0]) return [];
  const prefix = (build.sandbox ?? around.sandbox) && around.prefix?.text;
  if (!prefix) {
    const hint = 'add <sandbox/> and an <installPrefix>, such as /opt/app, to the config';
    return (
      findings.error('bad-package', 'a <package> holds the prefix of a sandboxed build', build.packages[0].at, hint) ??
      []
    );
  }
  return build.packages.flatMap((written) => {
    const found = new Findings();
    const trial = (text: string, at: Position): string =>
      trialOf(text, scope, (name) => uses.set(name, uses.get(name) ?? at));
    if (!written.version && !scope.variables.has('version')) {
      const hint = 'add <version> to it, or to the <environment>';
      return findings.error('missing-element', 'this <package> has no version', written.at, hint) ?? [];
    }
    const expand = (text: string): string => trial(text, written.at).replaceAll(UNKNOWN, '0');
    const foreseen = settle(written, { family: build.name, prefix, expand }, found);
    const projectFiles = new Map<Value, string>();
    for (const from of foreseen.places.flatMap(({ from }) => from ?? [])) {
      const path = found.attempt(from.at, () => projectPathOf(trial(from.text, from.at), prefix));
      if (path !== undefined) projectFiles.set(from, path);
    }
    const archives = written.to.flatMap((to): Archive[] => {
      const name = found.attempt(to.at, () => trial(to.text, to.at));
      const format = formatOf(name ?? '');
      if (name !== undefined && !format) {
        const hint = `end the name in ${Object.keys(PACKAGE_ENDINGS).join(', ')}; a tarball is an <archive>`;
        found.error('bad-package', `${to.text} is no kind of package`, to.at, hint);
      }
      if (!format) return [];
      const named = format === 'oci' ? written.base : undefined;
      const baseName = named && found.attempt(named.at, () => trial(named.text, named.at));
      const base =
        named && baseName
          ? imageNamed({ ...named, text: baseName }, around.sources, around.valueScope, found)
          : undefined;
      const from = { text: prefix.replaceAll('$', '\\$'), at: written.at };
      return [{ from, to, packaging: { format, written, foreseen, projectFiles, base } }];
    });
    checkPackage(written, new Set(archives.map(({ packaging }) => packaging!.format)), scope, found);
    findings.merge(found);
    return archives;
  });
}

/** A folder of the build, and what a command prints, are not known yet. */
function trialOf(text: string, scope: ScriptScope, onRead: (name: string) => void): string {
  const refuse = (message: string, hint: string): never => {
    throw new BuildError('bad-package', message, { hint });
  };
  const given = (name: string): string | undefined => {
    const [variable, builtin] = [scope.variables.get(name), builtinOf(name, scope)];
    const isSecret = variable
      ? variable.isSecret
      : !builtin && scope.env[name] !== undefined && isSecretIn(scope, name);
    if (isSecret) refuse(`$${name} is secret, and a package would publish it`, 'have the customer supply it');
    if (builtin?.needs?.kind === 'source')
      refuse(
        `a <package> is made without the trees, so it cannot read $${name}`,
        'have a script copy the file to $release',
      );
    if (builtin) return scope.constants?.get(name) ?? UNKNOWN;
    return variable && formulaOf(variable, scope).needsShell ? UNKNOWN : undefined;
  };
  return expandValue(text, { variables: scope.variables, env: (name) => scope.env[name], given, onRead });
}

function projectPathOf(path: string, prefix: string): string | undefined {
  if (path.startsWith(UNKNOWN) || (path.startsWith('/') && isInside(prefix, path))) return undefined;
  if (!/^[/~]/.test(path) && !path.includes(UNKNOWN)) return path;
  throw new BuildError('bad-package', 'a package takes files from the project, a release or the prefix', {
    hint: 'write a relative path that needs no command, or start it with $release, $releaseOf(NAME) or $prefix',
  });
}

function checkPackage(
  written: WrittenPackage,
  formats: ReadonlySet<PackageFormat>,
  scope: ScriptScope,
  findings: Findings,
): void {
  const warn = (value: Value | undefined, message: string, hint: string): unknown =>
    value && findings.warnings.push({ code: 'package-unused', message, at: value.at, hint });
  for (const name of formats.has('deb') || formats.has('rpm') ? (['summary', 'maintainer'] as const) : [])
    if (!written[name])
      findings.error('missing-element', `<package> has no <${name}>`, written.at, `add <${name}>…</${name}>`);
  if (formats.has('oci'))
    warn(
      written.afterInstall,
      'nothing runs <afterInstall> in an image',
      'if the image can do without it, give the image a <package> of its own',
    );
  else if (formats.size > 0)
    for (const name of ['base', 'run'] as const)
      warn(written[name], `<${name}> is for an image, and this package makes none`, 'add a <to> that ends in .oci.tar');
  const isOnlyHere = (name: string): boolean => isOurs(scope, name) && !/^(prefix|version|PATH|HOME)$/.test(name);
  for (const { text, at } of [written.afterInstall ?? [], written.beforeRemove ?? []].flat())
    for (const { name } of findReferences(text, isOnlyHere, () => false))
      if (anyAssignment(text, name) < 0)
        findings.error(
          'bad-package',
          `this script runs on the customer's system, which has no $${name}`,
          at,
          'of the config it gets only $prefix and $version: write the value out',
        );
}
