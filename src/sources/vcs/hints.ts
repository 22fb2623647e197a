/** ssh's words, which git and svn pass on. */
export const HOST_KEY = /Host key verification|REMOTE HOST IDENTIFICATION HAS CHANGED/;

export function hostKeyHint(said: string): string {
  return /HAS CHANGED|has changed/.test(said)
    ? "the server's host key is not the one in known_hosts: ask its owner why, and only then remove the old key with `ssh-keygen -R HOST`"
    : "ssh does not know the server's host key: check its fingerprint and add it to ~/.ssh/known_hosts, or run this once at a terminal";
}

export const CERTIFICATE = /certificate (verif|problem|subject name|has expired)|no alternative certificate|x509: /i;

export const CERTIFICATE_HINTS = {
  git: "the server's certificate is not trusted or not for this host: name its authority's file in git's http.sslCAInfo, or in GIT_SSL_CAINFO",
  svn: "the server's certificate is not trusted or not for this host: name its authority's file under ssl-authority-files in ~/.subversion/servers, or run this once at a terminal",
} as const;

export const STALL_HINT = 'run again later, add a <mirror>, or allow a slow server more time with --timeout';
