//! Loading, linking and unloading.

use std::ffi::CString;

use putnext::stack::Registry;
use putnext::testing::Bench;
use putnext::{Error, ErrorKind};
use putnext_c::{Library, Linkage};

use crate::support::*;

#[test]
fn a_library_in_use_cannot_be_unloaded() {
    let folder = folder();
    let path = compile(&folder, "upper", &[]);
    let library = open(&path).unwrap();
    assert_eq!(open(&path).unwrap().modules(), ["upper"]);
    let error = library.module("lower").unwrap_err();
    assert_eq!(
        error.to_string(),
        "the library upper has no module `lower`, only upper"
    );

    let bench = Bench::new(library.module("upper").unwrap());
    assert_eq!(library.unload().unwrap_err().errno(), Some(libc::EBUSY));
    let popped = bench.pop().unwrap();
    library.unload().unwrap();
    assert!(library.modules().is_empty());
    assert_eq!(bench.push(popped).unwrap_err().kind(), ErrorKind::NotFound);

    bench
        .push(open(&path).unwrap().module("upper").unwrap())
        .unwrap();
    bench.send("again");
    assert_eq!(bench.output(), ["AGAIN"]);
    bench.close().unwrap();
}

// Q44
#[test]
fn flags_that_contradict_each_other_are_refused() {
    for (flags, reason) in [
        ("D_MTQPAIR", "lack D_MP"),
        ("D_MP|D_MTPERMOD|D_MTOUTPERIM", "both"),
        ("D_MP|D_MTPUTSHARED", "no inner perimeter"),
        ("D_MP|D_MTOCEXCL", "without D_MTOUTPERIM"),
    ] {
        let error = refusal("upper", &[&format!("-DFLAGS={flags}")]);
        assert!(error.to_string().contains(reason), "{error}");
    }
}

#[test]
fn a_routine_that_we_lack_is_named_at_load() {
    let folder = folder();
    let source = folder.path().join("vnodes.c");
    std::fs::write(
        &source,
        "int vn_open(void); int opens(void) { return vn_open(); }",
    )
    .unwrap();
    let error = refusal("upper", &[source.to_str().unwrap()]);
    assert!(error.to_string().contains("vn_open"), "{error}");
}

#[test]
fn a_system_v_module_needs_only_a_streamtab_and_keeps_its_own_symbols() {
    let plain = load("plain");
    let bench = plain.bench();
    bench.send("down");
    bench.feed("up");
    assert_eq!(bench.output(), ["down!"]);
    assert_eq!(bench.recv_all(), ["up"]);
    plain.finish(bench);
}

#[test]
fn several_modules_can_be_linked_into_one_program() {
    let folder = folder();
    let program = folder.path().join("program.so");
    let mut link = cc();
    link.args(["-shared", "-o"]).arg(&program);
    for name in ["upper", "batch"] {
        link.arg(compile(
            &folder,
            name,
            &["-c", &format!("-DPUTNEXT_MODULE={name}_module")],
        ));
    }
    succeed(&mut link);
    let program = CString::new(program.to_str().unwrap()).unwrap();
    for (symbol, name) in [(c"upper_module", "upper"), (c"batch_module", "batch")] {
        // SAFETY: the symbols are the linkages of our own modules, which stay loaded.
        let library = unsafe {
            let program = libc::dlopen(program.as_ptr(), libc::RTLD_NOW);
            let linkage = libc::dlsym(program, symbol.as_ptr()).cast::<Linkage>();
            Library::linked(linkage.as_ref().unwrap())
        };
        assert_eq!(library.unwrap().modules(), [name]);
    }
}

#[test]
fn stack_strings_can_name_modules_and_devices() {
    let (upper, mut registry) = (load("upper"), Registry::new());
    upper.register(&mut registry);
    load("fan").register(&mut registry);
    assert!(registry.check("fan,minor=2+upper").is_ok());

    // The water marks that a user gives win over the module's.
    for (text, high) in [("upper", 512), ("upper,hiwat=2k", 2048)] {
        let bench = Bench::new(registry.check_module(text, false).unwrap()().unwrap());
        assert_eq!(bench.snapshot().stages[1].write.high_water, high);
        upper.finish(bench);
    }
}

fn refusal(name: &str, flags: &[&str]) -> Error {
    open(&compile(&folder(), name, flags)).unwrap_err()
}
