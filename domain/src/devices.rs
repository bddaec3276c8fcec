//! Devices that wait for a person's approval (RFC 8628). A grant is spent by opening its session, which removes it.

use crate::apply::{DONE, Ruling, Step};
use crate::expiring::Expires;
use crate::ids::Timestamp;
use crate::model::device_grant::Decision;
use crate::model::{
    DecideDevice, DeviceGrant, GrantType, OpenSession, Refusal, Refused, SessionDetails, SessionKind, StartDevice,
};
use crate::{State, View};

/// Anyone can start one in a public client's name. One more displaces the oldest, so a flood must go on to do harm.
pub(crate) const MAX_DEVICES_PER_CLIENT: usize = 10_000;
/// A client that anyone could have registered has fewer.
const MAX_DEVICES_PER_STRANGER: usize = 10;

impl Expires for DeviceGrant {
    fn id(&self) -> &[u8] {
        &self.id
    }

    fn owner(&self) -> String {
        self.client_id.clone()
    }

    fn expires_at(&self) -> Timestamp {
        Timestamp(self.expires_at_ms)
    }
}

impl State {
    pub(crate) fn start_device(&mut self, command: StartDevice, step: &mut Step) -> Ruling {
        let (client, grant) = (step.caller.client()?, command.grant.ok_or(Refusal::Malformed)?);
        if !client.has_grant(GrantType::DeviceCode) {
            return Err(Refusal::Forbidden.into());
        }
        // Two devices have drawn one user code, so the node draws again.
        if self.devices.get(&grant.id).is_some() {
            return Err(Refusal::Stale.into());
        }
        let most = if client.registration.is_some() { MAX_DEVICES_PER_STRANGER } else { MAX_DEVICES_PER_CLIENT };
        let oldest = self.devices.of_owner(&client.id).next().filter(|_| self.devices.count(&client.id) >= most);
        if let Some(id) = oldest.map(|oldest| oldest.id.clone()) {
            self.devices.remove(&id);
        }
        self.devices.put(DeviceGrant {
            client_id: client.id.clone(),
            client_incarnation: client.incarnation,
            expires_at_ms: step.now.plus_ms(command.ttl_ms).0,
            decision: None,
            ..grant
        });
        step.reveals_only(client.fence);
        DONE
    }

    /// It is fenced, so that a node can tell a device to go on waiting without asking the leader.
    pub(crate) fn decide_device(&mut self, command: DecideDevice, step: &mut Step) -> Ruling {
        let person = step.caller.person()?.clone();
        let is_waiting = |grant: &&DeviceGrant| {
            grant.session_id == command.session_id && grant.decision.is_none() && step.now < grant.expires_at()
        };
        let grant = self.devices.get(&command.id).filter(is_waiting).cloned().ok_or(Refusal::NotFound)?;
        let client = self.clients.get(&grant.client_id).filter(|it| it.incarnation == grant.client_incarnation);
        let in_reach = self.serves(client.ok_or(Refusal::NotFound)?, &person.tenant)
            && (grant.tenant.is_empty() || grant.tenant == person.tenant);
        if !in_reach || person.kind != SessionKind::Browser {
            return Err(Refusal::Forbidden.into());
        }
        step.tenant = person.tenant;
        step.audit(if command.approved { "device.approve" } else { "device.deny" }, &grant.client_id);
        let decision =
            if command.approved { Decision::ApprovedIn(person.session.0.to_vec()) } else { Decision::Denied(true) };
        self.devices.put(DeviceGrant { decision: Some(decision), fence: step.fence(), ..grant });
        DONE
    }

    /// Refuses a device's session unless it is the one that its grant was approved for.
    pub(crate) fn check_approval(
        &self,
        command: &OpenSession,
        details: &SessionDetails,
        now: Timestamp,
    ) -> Result<(), Refused> {
        let approval = Some(Decision::ApprovedIn(details.parent.clone()));
        let is_this = |grant: &&DeviceGrant| grant.session_id == command.id && grant.decision == approval;
        let grant = self.devices.get(&command.device_grant).filter(is_this).ok_or(Refusal::Stale)?;
        if now < grant.expires_at() { Ok(()) } else { Err(Refusal::SessionExpired.into()) }
    }
}

impl<'a> View<'a> {
    /// It may have expired.
    pub fn device_grant(&self, id: &[u8]) -> Option<&'a DeviceGrant> {
        self.found(self.state.devices.get(id)).inspect(|grant| self.reveal(grant.fence))
    }
}
