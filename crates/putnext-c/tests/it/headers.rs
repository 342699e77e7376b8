//! The headers compile alone, in any order, and beside the system's.

use crate::support::*;

fn public_headers() -> Vec<&'static str> {
    let names = putnext_c::headers().map(|(name, _)| name);
    names.filter(|name| !name.starts_with("putnext/")).collect()
}

/// Compiles each list of headers as a file of its own.
fn compile_each(lists: &[Vec<&str>], flags: &[&str]) {
    let folder = folder();
    let include = folder.path().join("include");
    putnext_c::write_headers(&include).unwrap();
    let sources = lists.iter().enumerate().map(|(number, list)| {
        let path = folder.path().join(format!("{number}.c"));
        let lines: Vec<_> = list
            .iter()
            .map(|name| format!("#include <{name}>\n"))
            .collect();
        std::fs::write(&path, lines.concat()).unwrap();
        path
    });
    let mut cc = cc();
    cc.args(["-fsyntax-only", "-Wall", "-Wextra", "-Werror", "-I"]);
    succeed(cc.arg(include).args(flags).args(sources));
}

#[test]
fn each_header_compiles_alone_and_in_any_order() {
    let all = public_headers();
    assert!(all.contains(&"sys/stream.h"));
    // Of any two headers, each comes first in one of these.
    let mut lists = vec![all.iter().rev().copied().collect(), all];
    compile_each(&lists, &["-std=c17"]);
    // One that only includes another is as good as that one.
    let is_alias = |text: &str| text.lines().count() <= 2;
    let own = putnext_c::headers()
        .filter(|(name, text)| !name.starts_with("putnext/") && !is_alias(text));
    lists.extend(own.map(|(name, _)| vec![name]));
    compile_each(&lists, &["-std=gnu89"]);
}

#[test]
fn the_systems_headers_can_come_before_or_after() {
    let system = vec![
        "stdio.h",
        "stdlib.h",
        "string.h",
        "errno.h",
        "ctype.h",
        "assert.h",
        "signal.h",
        "sys/procfs.h",
        "termios.h",
        "sys/socket.h",
        "net/if.h",
        "netinet/in_systm.h",
        "netinet/ip.h",
        "netinet/tcp.h",
        "netinet/udp.h",
    ];
    let lists = [
        [system.clone(), public_headers()].concat(),
        [public_headers(), system].concat(),
    ];
    compile_each(&lists, &["-O2", "-U_FORTIFY_SOURCE", "-D_FORTIFY_SOURCE=2"]);
}

#[test]
fn old_source_may_define_its_own_names_and_count_with_null() {
    let folder = folder();
    let path = folder.path().join("own.c");
    let includes = [
        "stream", "strsun", "strsubr", "ddi", "sunddi", "modctl", "termios", "dlpi",
    ];
    let mut source = includes
        .map(|name| format!("#include <sys/{name}.h>\n"))
        .concat();
    source += "static int putctl2, lbolt, time, errno, index, read, major, minor, signal, log;\n";
    source += "extern int hz, nodev(), putq(); extern mblk_t *allocb();\n";
    source += "int f(int n) { switch (n) { case NULL: return NSIG | NULL; } return 0; }\n";
    source +=
        "#if defined(_SYSCALL32_IMPL) || !defined(M_READ) || !defined(D_MP)\n#error\n#endif\n";
    std::fs::write(&path, source).unwrap();
    succeed(
        cc().args(["-fsyntax-only", "-std=gnu17", "-I", INCLUDE])
            .arg(path),
    );
}
