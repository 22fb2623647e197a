/** How bash reads a character. `Expanding` is a double-quoted string, a here-document or arithmetic. */
export type Context = 'code' | 'expanding' | 'single' | 'ansi' | 'literal-heredoc' | 'comment' | 'delimiter';

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** A here-document with a quoted delimiter, in which bash expands nothing. */
export interface LiteralHeredoc {
  readonly word: Span;
  readonly body: Span;
  readonly terminator: Span;
}

export interface Lexed {
  readonly contexts: readonly Context[];
  readonly literalHeredocs: readonly LiteralHeredoc[];
  /** The delimiters of here-documents that run on to the end of the script. */
  readonly unclosedHeredocs: readonly Span[];
  /** The outermost `$name`, `${…}`, `$(…)` and backquoted commands. */
  readonly expansions: readonly Span[];
  /** The end of each `${…}` by its start, at any depth. */
  readonly parameters: ReadonlyMap<number, number>;
}

interface PendingHeredoc {
  readonly word: Span;
  readonly delimiter: string;
  readonly quoted: boolean;
  readonly stripsTabs: boolean;
}

const HEREDOC = /<<(-?)[ \t]*((?:'[^'\n]*'|"[^"\n]*"|\\.|[^\s;&|<>()'"`\\])+)/y;
/** Characters that start nothing, and after which no word starts. */
const PLAIN_RUN = /[\w./=,:+-]+/y;
const DEEPEST = 200;

/** Finds the quoting in force at each character of a script. It never fails: bash judges the syntax. */
export function lex(text: string): Lexed {
  const lexer = new Lexer(text);
  lexer.code();
  return lexer;
}

class Lexer implements Lexed {
  readonly contexts: Context[];
  readonly literalHeredocs: LiteralHeredoc[] = [];
  readonly unclosedHeredocs: Span[] = [];
  readonly expansions: Span[] = [];
  readonly parameters = new Map<number, number>();
  private pending: PendingHeredoc[] = [];
  private at = 0;
  private end: number;
  private depth = 0;
  private parentheses = 0;

  constructor(private readonly text: string) {
    this.contexts = new Array<Context>(text.length).fill('code');
    this.end = text.length;
  }

  code(closer?: ')' | '`'): void {
    let openCases = 0;
    while (this.at < this.end) {
      const char = this.text[this.at]!;
      const startsWord =
        this.at === 0 || (/[\s;&|(`]/.test(this.text[this.at - 1]!) && this.text[this.at - 2] !== '\\');
      // In a case statement `)` ends a pattern.
      if (char === closer && (char === '`' || openCases === 0)) return this.take('code');
      if (this.quoted('code')) continue;
      if (char === '#' && startsWord && !this.followsExpansion()) this.comment(closer);
      else if (this.sees(/<<</y)) this.take('code', 3);
      else if (this.sees(HEREDOC)) this.heredocWord();
      else if (this.sees(/\(\(/y) && this.isArithmetic(this.at)) this.arithmetic();
      else if (char === '(' && this.parentheses < DEEPEST) this.subshell();
      else {
        if (startsWord && this.sees(/case\s+\S.*?\sin(\s|$)/y) && this.startsCommand()) openCases++;
        if (startsWord && this.sees(/esac\b/y) && openCases > 0) openCases--;
        this.take('code', this.sees(PLAIN_RUN)?.[0].length);
        if (char === '\n') this.heredocBodies();
      }
    }
  }

  private take(context: Context, length = 1): void {
    const end = Math.min(this.end, this.at + length);
    this.contexts.fill(context, this.at, end);
    this.at = end;
  }

  private sees(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    return pattern.exec(this.text);
  }

  private followsExpansion(): boolean {
    return this.expansions.at(-1)?.end === this.at;
  }

  private startsCommand(): boolean {
    return /(^|[\n;&|(){`]|\b(then|do|else))[ \t]*$/.test(this.text.slice(Math.max(0, this.at - 200), this.at));
  }

  private subshell(): void {
    this.take('code');
    this.parentheses++;
    this.code(')');
    this.parentheses--;
  }

  private comment(closer?: string): void {
    this.take('comment', this.sees(closer === '`' ? /[^\n`]*/y : /[^\n]*/y)![0].length);
  }

  /** Takes an escape, a quoted string or an expansion, if one starts here. */
  private quoted(context: 'code' | 'expanding'): boolean {
    const char = this.text[this.at];
    if (char === '\\') this.take(context, 2);
    else if (context === 'code' && char === "'" && this.startsTrap()) this.trapString();
    else if (context === 'code' && char === "'") this.take('single', this.sees(/'[^']*'?/y)![0].length);
    else if (context === 'code' && this.sees(/\$'/y)) this.take('ansi', this.sees(/\$'(\\[^]|[^'\\])*'?/y)![0].length);
    else if (context === 'code' && char === '"') this.doubleQuoted();
    else if ((char === '`' || this.sees(/\$[\w{($]/y)) && this.depth < DEEPEST) this.expansion(context);
    else return false;
    return true;
  }

  /** This same shell will run the string, so its names can be read then, as code reads them. */
  private startsTrap(): boolean {
    const before = this.text.slice(Math.max(0, this.at - 200), this.at);
    return (
      /(^|[\n;&|({]|\b(then|do|else))[ \t]*trap[ \t]+(--[ \t]+)?$/.test(before) && this.sees(/'[^']*'[ \t]/y) !== null
    );
  }

  private trapString(): void {
    const outerEnd = this.end;
    this.take('single');
    this.end = Math.min(outerEnd, this.text.indexOf("'", this.at));
    this.depth++;
    this.code();
    this.depth--;
    this.end = outerEnd;
    this.take('single');
  }

  private doubleQuoted(): void {
    this.take('expanding');
    while (this.at < this.end && this.text[this.at] !== '"') if (!this.quoted('expanding')) this.take('expanding');
    this.take('expanding');
  }

  private expansion(context: 'code' | 'expanding'): void {
    const start = this.at;
    this.depth++;
    const opener = this.text[this.at];
    this.take(context);
    if (opener === '`') this.code('`');
    else if (this.sees(/\(\(/y) && this.isArithmetic(this.at)) this.arithmetic();
    else if (this.sees(/\(/y)) this.subshell();
    else if (this.sees(/\{/y)) this.parameter(context);
    else this.take(context, this.sees(/[A-Za-z_]\w*|./y)![0].length);
    if (this.text[start + 1] === '{') this.parameters.set(start, this.at);
    if (--this.depth === 0) this.expansions.push({ start, end: this.at });
  }

  private parameter(context: 'code' | 'expanding'): void {
    while (this.at < this.end && this.text[this.at] !== '}') {
      if (this.text[this.at] === '"') this.doubleQuoted();
      else if (!this.quoted(context)) this.take(context);
    }
    this.take(context);
  }

  /** `((a); (b))` is two subshells: arithmetic closes its two parentheses together. */
  private isArithmetic(start: number): boolean {
    for (let at = start + 1, open = 0; at < Math.min(this.end, start + 2000); at++) {
      if (this.text[at] === '(') open++;
      if (this.text[at] === ')' && --open === 0) return this.text[at + 1] === ')';
    }
    return false;
  }

  private arithmetic(): void {
    let open = 0;
    do {
      if (this.quoted('expanding')) continue;
      if (this.text[this.at] === '(') open++;
      if (this.text[this.at] === ')') open--;
      this.take('expanding');
    } while (this.at < this.end && open > 0);
  }

  private heredocWord(): void {
    const [whole, dash, word = ''] = this.sees(HEREDOC)!;
    this.take('delimiter', whole.length);
    this.pending.push({
      word: { start: this.at - word.length, end: this.at },
      delimiter: word.replace(/'([^']*)'|"([^"]*)"|\\(.)/g, '$1$2$3'),
      quoted: /['"\\]/.test(word),
      stripsTabs: dash === '-',
    });
  }

  private heredocBodies(): void {
    for (const heredoc of this.pending.splice(0)) {
      const terminator = this.terminatorOf(heredoc);
      const body = { start: this.at, end: terminator.start };
      if (terminator.start === this.text.length) this.unclosedHeredocs.push(heredoc.word);
      if (heredoc.quoted) {
        this.take('literal-heredoc', body.end - body.start);
        this.literalHeredocs.push({ word: heredoc.word, body, terminator });
      } else {
        const outerEnd = this.end;
        this.end = body.end;
        while (this.at < this.end) if (!this.quoted('expanding')) this.take('expanding');
        this.end = outerEnd;
      }
      this.take('delimiter', terminator.end - terminator.start);
      this.take('code');
    }
  }

  private terminatorOf({ delimiter, stripsTabs }: PendingHeredoc): Span {
    for (let start = this.at; start < this.end;) {
      const newline = this.text.indexOf('\n', start);
      const end = newline < 0 ? this.end : Math.min(newline, this.end);
      const line = this.text.slice(start, end);
      if ((stripsTabs ? line.replace(/^\t+/, '') : line) === delimiter) return { start, end };
      start = end + 1;
    }
    return { start: this.end, end: this.end };
  }
}
