import type { Problem } from '../events/error.js';
import type { TextFile } from './text-file.js';

const DEEPEST = 64;
const NAMED: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };
const CDATA_CURE = 'put the text in <![CDATA[ ]]>';

/** The character that `&name;` stands for. */
export function characterOf(entity: string): string | undefined {
  if (!/^#(\d{1,7}|x[\da-fA-F]{1,6})$/.test(entity)) return Object.hasOwn(NAMED, entity) ? NAMED[entity] : undefined;
  const code = Number(entity.replace('#x', '0x').replace('#', ''));
  return code > 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff) ? String.fromCodePoint(code) : undefined;
}

const TOKEN =
  /<!\[CDATA\[|<!--|<\?|<!DOCTYPE(?:[^>[]*\[)?|<(\/?)([A-Za-z_\xc0-\uffff][^\s<>/]*)(?:"[^"<]*"|'[^'<]*'|[^<>"'])*>|&([#\w]{1,32};)?|<|\0/g;
const CLOSERS: Readonly<Record<string, string>> = { '<![CDATA[': ']]>', '<!--': '-->', '<?': '?>' };

/**
 * Looks for the mistakes that people make by hand, for which the parser gives no line or no cure, and holds the
 * limits. Returns the text with its prologue and comments blanked: the parser refuses a declaration after a comment.
 */
export function checkMarkup(file: TextFile): { text: string; errors: Problem[] } {
  const { text } = file;
  const errors: Problem[] = [];
  const report = (offset: number, message: string, hint?: string, code = 'bad-xml'): void => {
    const at = file.positionAt(offset);
    if (errors.at(-1)?.at?.line !== at.line && errors.length < 50) errors.push({ code, message, at, hint });
  };
  const open: { name: string; offset: number }[] = [];
  const tokens = new RegExp(TOKEN);
  let blanked = '';
  const blank = (start: number): void => {
    blanked += text.slice(blanked.length, start) + text.slice(start, tokens.lastIndex).replace(/[^\n]/g, ' ');
  };
  for (let match; (match = tokens.exec(text));) {
    const { 0: token, 1: slash, 2: name, 3: entity, index } = match;
    const closer = token.startsWith('<!DOCTYPE') ? '>' : CLOSERS[token];
    if (token.startsWith('<!DOCTYPE') && token.endsWith('[')) {
      report(
        index,
        'a DTD, with its entities, is not supported',
        'use <environment> variables in place of entities',
        'limit',
      );
      return { text, errors };
    } else if (closer) {
      const end = text.indexOf(closer, tokens.lastIndex);
      if (end < 0) {
        report(index, `${token} is never closed`, `end it with ${closer}`);
        return { text, errors };
      }
      tokens.lastIndex = end + closer.length;
      if (closer !== ']]>') blank(index);
    } else if (token.startsWith('&')) {
      if (characterOf(entity?.slice(0, -1) ?? '') === undefined) {
        report(
          index,
          entity ? `${token} is not an entity that XML knows` : 'a bare & is not allowed in XML',
          `write &amp; for it, or ${CDATA_CURE}`,
        );
      }
    } else if (token === '\0') report(index, 'the file holds a NUL byte', 'save it as UTF-8 text');
    else if (name === undefined) report(index, 'this < starts no element', `write &lt; for it, or ${CDATA_CURE}`);
    else if (!slash) {
      if (!token.endsWith('/>') && open.push({ name, offset: index }) > DEEPEST) {
        report(
          index,
          `elements are nested more than ${DEEPEST} deep`,
          'look for elements that are not closed',
          'limit',
        );
        return { text, errors };
      }
    } else {
      const depth = open.findLastIndex((element) => element.name === name);
      const inner = open.at(-1);
      if (depth < 0) report(index, `</${name}> closes no open element`, inner && `did you mean </${inner.name}>?`);
      else open.splice(depth).slice(1).forEach(unclosed);
      // On the line of its opening tag, it is that element's end, misspelt.
      if (depth < 0 && inner && !text.slice(inner.offset, index).includes('\n')) open.pop();
    }
  }
  open.forEach(unclosed);
  return { text: blanked + text.slice(blanked.length), errors };

  function unclosed({ name, offset }: { name: string; offset: number }): void {
    report(offset, `<${name}> is never closed`, `end it with </${name}>; if it is text in a script, ${CDATA_CURE}`);
  }
}
