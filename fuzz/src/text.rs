//! Stack strings and the control protocol. These are only checked: nothing is opened.

use std::sync::LazyLock;

use putnext::stack::{Registry, parse_size, parse_time};

static REGISTRY: LazyLock<Registry> = LazyLock::new(Registry::stock);

pub fn stack_string(input: &[u8]) {
    let text = &*String::from_utf8_lossy(input);
    let _ = (parse_size(text), parse_time(text));
    let errors = [
        REGISTRY.check(text).err(),
        REGISTRY.check_module(text, false).err(),
    ];
    for error in errors.iter().flatten() {
        assert!(
            text.get(error.span()).is_some(),
            "{error} points outside the text"
        );
    }
    let stack = match REGISTRY.check(text) {
        Ok(stack) => stack,
        // This also tries the text as one of socat's addresses.
        Err(error) => return drop(putnext_cli::explain(text, &error, &REGISTRY)),
    };
    // A whole string leaves no quote or escape open, so it can be added to.
    let longer = REGISTRY.check(&format!("{text}+pass"));
    if !text.ends_with('\\') {
        let longer = longer.unwrap();
        assert_eq!(longer.address(), stack.address());
        assert!(
            longer
                .module_names()
                .eq(stack.module_names().chain(["pass"]))
        );
    }
    // Any text can be given literally.
    let escape = |c| ["+,'\\".contains(c).then_some('\\'), Some(c)];
    let escaped: String = text.chars().flat_map(escape).flatten().collect();
    assert_eq!(
        REGISTRY
            .check(&format!("file:{escaped}"))
            .unwrap()
            .address(),
        text
    );
}

pub fn control(input: &[u8]) {
    putnext_cli::check_control_request(input, &REGISTRY);
}
