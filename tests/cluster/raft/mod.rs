//! Consensus: booting, membership, catching up, read leases, and what holds under faults.

mod boot;
mod catch_up;
mod consistency;
mod deposed_leader;
mod divergence;
mod leases;
mod membership;
mod regions;
mod sick_members;
