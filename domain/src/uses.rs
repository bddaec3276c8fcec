//! When credentials were last used. It is not fenced, and moves no record's version: no verdict depends on it.

use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::model::{ApiKey, Client, NoteUses};

impl State {
    pub(crate) fn note_uses(&mut self, command: NoteUses, step: &mut Step) -> Ruling {
        let now = Some(step.now.0);
        for id in command.api_keys {
            if let Some(key) = self.api_keys.all.get(&id).cloned() {
                self.api_keys.all.put(ApiKey { last_used_at_ms: now, ..key });
            }
        }
        for id in command.previous_secrets {
            if let Some(client) = self.clients.get(&id).filter(|client| !client.previous_secrets.is_empty()) {
                self.clients.put(Client { previous_secret_used_at_ms: now, ..Client::clone(client) });
            }
        }
        step.reveals_only(0);
        DONE
    }
}
