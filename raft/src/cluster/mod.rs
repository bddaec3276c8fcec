//! Who the members are and who leads, and every change to either. Elections themselves are openraft's.
//!
//! [`formation`] founds or joins a cluster, and [`topology`] is this node's picture of it. An operator's requests
//! arrive through [`admin`]. The leader carries them out in [`membership`] and [`leader_transfer`], and [`placement`]
//! says when leadership may move of its own accord.

pub(crate) mod admin;
mod formation;
mod leader_transfer;
mod membership;
mod placement;
pub(crate) mod topology;
