/** Trusted markup. Any other value that is put into a page is escaped. */
export class Html {
  constructor(readonly markup: string) {}
}

type Content = Html | string | number | undefined | false | readonly Content[];

function markupOf(content: Content): string {
  if (content instanceof Html) return content.markup;
  if (typeof content === 'object') return content.map(markupOf).join('');
  return String(content === false ? '' : (content ?? '')).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** Not named `html`, because Prettier reformats templates with that tag, even the white space inside `<pre>`. */
export function markup(strings: TemplateStringsArray, ...values: readonly Content[]): Html {
  return new Html(strings.map((string, index) => string + markupOf(values[index])).join(''));
}
