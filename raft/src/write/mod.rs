//! The path of a write, from any member to the leader's log.
//!
//! [`forward`] gathers a member's commands into batches, held open for a moment by [`batch_delay`], and sends them to
//! the leader through a [`conduit`]. There [`batching`] joins the batches of all members into log entries. Applying an
//! entry is the work of `quorate_storage`, and waiting until no lease can hide it is the work of [`lease`](crate::lease).

mod batch_delay;
pub(crate) mod batching;
mod conduit;
pub(crate) mod forward;
