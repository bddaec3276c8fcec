//! Request bodies made from optional flags.

use serde_json::Value;

/// The object without its null members, so that the server's defaults apply.
pub fn given(mut body: Value) -> Value {
    if let Some(members) = body.as_object_mut() {
        members.retain(|_, value| !value.is_null());
    }
    body
}
