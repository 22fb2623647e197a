// The C and C++ runtime, by the exact names of its parts: a package may have a libutil.so of its own.

const GLIBC =
  /^(lib[cm]\.so\.6|libdl\.so\.2|lib(rt|util|anl|mvec|nsl|BrokenLocale|thread_db)\.so\.1|libpthread\.so\.0|libresolv\.so\.2|ld-linux[\w-]*\.so\.\d|ld(64)?\.so\.\d)$/;
/** musl, and the compilers' own. */
const OTHERS = /^(libc\.so|(ld-musl|libc\.musl)-[\w-]+\.so\.1|lib(gcc_s|c\+\+|c\+\+abi)\.so\.1|libstdc\+\+\.so\.6)$/;

export const isGlibc = (name: string): boolean => GLIBC.test(name);
export const isRuntime = (name: string): boolean => GLIBC.test(name) || OTHERS.test(name);
