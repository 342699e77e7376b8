//! The stock entries, a file for each group. Help lists them in this order.

mod basic;

use super::Registry;

pub(super) fn register(registry: &mut Registry) {
    basic::register(registry);
}
