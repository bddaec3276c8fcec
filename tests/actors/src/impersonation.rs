//! What an admin sends to act as a user.

use serde_json::{Value, json};

pub const REASON: &str = "Reproducing a missing invoice";

pub fn request(user_id: &str) -> Value {
    json!({ "user_id": user_id, "reason": REASON })
}
