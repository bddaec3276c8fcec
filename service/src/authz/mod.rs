//! Policies, and the checks that ask what the bearer of a token may do.
//!
//! A check validates its token first, and reads the policies as they are now. The rule that decides is
//! `quorate-domain`'s, and what a token's claims say of policies is `tokens::claims`'.

mod check;
mod gate;
pub(crate) mod policies;

pub use self::check::{Authorizer, CallingService, Check, Decided, Decisions, Delegation};
pub use self::gate::{Gate, Needs};
pub use self::policies::{Assigned, BulkAssignment, NewTemplate, Policies, PolicyChange, PolicyFields, PolicyInfo};
pub use quorate_domain::Grantee;
