//! The two sides that a connection joins.

use std::sync::Arc;

use super::side::{Profile, Side, carries_data};
use super::turns::Turns;

/// A relay has one pair, and one more for each `--route`, all with the same listener.
pub(crate) struct Pair {
    pub profiles: [Profile; 2],
    pub turns: Option<Arc<Turns>>,
}

impl Pair {
    pub(crate) fn profile(&self, side: Side) -> &Profile {
        &self.profiles[side as usize]
    }

    /// The sides from which data can flow.
    pub(super) fn directions(&self) -> impl Iterator<Item = Side> {
        let sides = Side::BOTH.into_iter();
        sides.filter(|&side| carries_data(&self.profiles, side))
    }
}
