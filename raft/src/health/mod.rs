//! Finding out what is wrong with this node or another. A node may stop itself here, but no membership is changed.
//!
//! Members probe each other for their [`peer_status`], which carries their [`conditions`] and the hashes of their
//! [`checkpoints`]. Each watches its own [`disk`].

pub(crate) mod checkpoints;
pub(crate) mod conditions;
pub(crate) mod disk;
pub(crate) mod peer_status;
