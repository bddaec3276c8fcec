//! The data folder: durability, damage, full disks, and the formats of earlier releases.

mod damage;
mod data_folder;
mod disk_failure;
mod durability;
pub mod stored_formats;
mod stored_incidents;
mod stored_passkeys;
mod stored_programs;
mod stored_sign_in;
