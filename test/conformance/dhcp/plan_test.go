package dhcp

import (
	"testing"

	d "github.com/insomniacslk/dhcp/dhcpv6"
)

// What the relay carries in the sections about DNS.
var (
	dnsQuestion = d.OptRequestedOption(optionDNS, optionSearch)
	dnsAnswer   = []d.Option{dnsOption(nameServers...), searchOption(domains...)}
)

func TestClient(t *testing.T) {
	f := addresses
	t.Run("DHCP_CONF.1.1.1 basic exchanges", f.lifeOfALease())
	t.Run("DHCP_CONF.1.1.2 constants", f.clientConstants())
	t.Run("DHCP_CONF.1.1.3 message format", f.formats(f.sends...))
	t.Run("DHCP_CONF.1.1.4 Client Identifier", f.keepsItsIdentity())
	t.Run("DHCP_CONF.1.1.5 DUID", f.clientDUID())
	t.Run("DHCP_CONF.1.1.6 IA_NA", all(f.formats(solicit, request), f.severalIAs()))
	t.Run("DHCP_CONF.1.1.7 consistent IAs", all(f.keepsItsIdentity(), f.severalIAs()))
	t.Run("DHCP_CONF.1.1.8 Server Identifier", f.echoesServerID())
	t.Run("DHCP_CONF.1.1.9 IA Address", all(f.formats(f.sends[1:]...), f.expires()))
	t.Run("DHCP_CONF.1.1.10 Elapsed Time", f.retransmits(f.sends...))
	t.Run("DHCP_CONF.1.2.1 sending Solicit", all(f.transmits(solicit), f.firstSolicitWait()))
	t.Run("DHCP_CONF.1.2.2 the end of soliciting", f.endsSoliciting())
	t.Run("DHCP_CONF.1.2.3 sending Request", f.transmits(request))
	t.Run("DHCP_CONF.1.2.4 sending Confirm", all(f.transmits(confirm), f.verifiesAfterAMove(confirm)))
	t.Run("DHCP_CONF.1.2.5 sending Renew", f.transmits(renew))
	t.Run("DHCP_CONF.1.2.6 sending Rebind", all(f.transmits(rebind), f.expires()))
	t.Run("DHCP_CONF.1.2.7 sending Release", f.transmits(release))
	t.Run("DHCP_CONF.1.2.8 sending Decline", all(f.transmits(decline), declinesOnlyTheDuplicate()))
	t.Run("DHCP_CONF.1.3.1 receiving Advertise", f.takesAdvertise())
	t.Run("DHCP_CONF.1.3.2 receiving Reply", all(f.takesLeases(), takesConfirmation()))
	t.Run("DHCP_CONF.1.3.3 receiving a Reply that refuses", f.takesStatus())
	t.Run("DHCP_CONF.1.3.4 invalid Advertise", f.ignoresInvalidAnswers(solicit))
	t.Run("DHCP_CONF.1.3.5 invalid Reply", all(f.ignoresInvalidAnswers(f.sends[1:]...), f.discardsBadLeases()))
	t.Run("DHCP_CONF.1.3.6 validation", f.clientValidation())
}

func TestServer(t *testing.T) {
	f := addresses
	t.Run("DHCP_CONF.2.1.1 basic exchanges", f.servesALife())
	t.Run("DHCP_CONF.2.1.2 transaction ID", f.echoesTransactionID())
	t.Run("DHCP_CONF.2.1.3 constants", f.serverConstants())
	t.Run("DHCP_CONF.2.1.4 message format", f.serves(f.sends...))
	t.Run("DHCP_CONF.2.1.5 Server Identifier", f.serverID())
	t.Run("DHCP_CONF.2.1.6 DUID", f.serverDUID())
	t.Run("DHCP_CONF.2.1.7 Client Identifier", f.echoesClientID())
	t.Run("DHCP_CONF.2.1.8 IA_NA", all(f.ignoresClientsTimes(), oneSetOfTimers()))
	t.Run("DHCP_CONF.2.1.9 IA Address", all(f.ignoresClientsTimes(), sparesReservedAddresses()))
	t.Run("DHCP_CONF.2.1.10 Status Code", f.statusFormat())
	t.Run("DHCP_CONF.2.1.11 Relay Message", f.relayMessageOption())
	t.Run("DHCP_CONF.2.1.12 Interface-Id", f.interfaceID())
	t.Run("DHCP_CONF.2.2.1 sending Advertise", f.advertises())
	t.Run("DHCP_CONF.2.2.2 sending Reply", f.serves(f.sends[1:]...))
	t.Run("DHCP_CONF.2.2.3 sending Relay-reply", f.relayReplies())
	t.Run("DHCP_CONF.2.3.1 receiving Solicit", f.takesSolicit())
	t.Run("DHCP_CONF.2.3.2 receiving Request", f.takesRequest())
	t.Run("DHCP_CONF.2.3.3 receiving Confirm", takesConfirm())
	t.Run("DHCP_CONF.2.3.4 receiving Renew", f.extends(renew))
	t.Run("DHCP_CONF.2.3.5 receiving Rebind", f.extends(rebind))
	t.Run("DHCP_CONF.2.3.6 receiving Release", f.takesBack(release))
	t.Run("DHCP_CONF.2.3.7 receiving Decline", f.takesBack(decline))
	t.Run("DHCP_CONF.2.3.8 invalid Solicit", f.discardsInvalid(solicit))
	t.Run("DHCP_CONF.2.3.9 invalid Request", f.discardsInvalid(request))
	t.Run("DHCP_CONF.2.3.10 invalid Confirm", f.discardsInvalid(confirm))
	t.Run("DHCP_CONF.2.3.11 invalid Renew", f.discardsInvalid(renew))
	t.Run("DHCP_CONF.2.3.12 invalid Rebind", f.discardsInvalid(rebind))
	t.Run("DHCP_CONF.2.3.13 invalid Release", f.discardsInvalid(release))
	t.Run("DHCP_CONF.2.3.14 invalid Decline", f.discardsInvalid(decline))
	t.Run("DHCP_CONF.2.3.15 validation", f.serverValidation())
}

func TestRelay(t *testing.T) {
	f := addresses
	t.Run("DHCP_CONF.3.1.1 basic exchanges", f.relaysExchanges())
	t.Run("DHCP_CONF.3.1.2 constants", f.relayConstants())
	t.Run("DHCP_CONF.3.1.3 message format", f.relayFormat())
	t.Run("DHCP_CONF.3.1.4 Relay Message", f.carriesAnything())
	t.Run("DHCP_CONF.3.1.5 relaying Advertise", f.relaysDown(advertise))
	t.Run("DHCP_CONF.3.1.6 relaying Reply", f.relaysDown(reply))
	t.Run("DHCP_CONF.3.1.7 relaying Solicit", f.relaysUp(solicit))
	t.Run("DHCP_CONF.3.1.8 relaying Request", f.relaysUp(request))
	t.Run("DHCP_CONF.3.1.9 relaying Confirm", f.relaysUp(confirm))
	t.Run("DHCP_CONF.3.1.10 relaying Renew", f.relaysUp(renew))
	t.Run("DHCP_CONF.3.1.11 relaying Rebind", f.relaysUp(rebind))
	t.Run("DHCP_CONF.3.1.12 relaying Release", f.relaysUp(release))
	t.Run("DHCP_CONF.3.1.13 relaying Decline", f.relaysUp(decline))
	t.Run("DHCP_CONF.3.1.14 invalid Relay-forward", f.discardsInvalidRelayForward())
	t.Run("DHCP_CONF.3.1.15 validation", f.relayValidation())
}

func TestClientDNS(t *testing.T) {
	f := addresses
	t.Run("DHCP_CONF.4.1.1 Option Request", f.asksForDNS(f.sends...))
	t.Run("DHCP_CONF.4.1.2 sending Solicit", all(f.asksForDNS(solicit), f.transmits(solicit)))
	t.Run("DHCP_CONF.4.1.3 sending Request", all(f.asksForDNS(request), f.transmits(request)))
	t.Run("DHCP_CONF.4.1.4 sending Confirm", all(f.asksForDNS(confirm), f.transmits(confirm)))
	t.Run("DHCP_CONF.4.1.5 sending Renew", all(f.asksForDNS(renew), f.transmits(renew)))
	t.Run("DHCP_CONF.4.1.6 sending Rebind", all(f.asksForDNS(rebind), f.transmits(rebind)))
	t.Run("DHCP_CONF.4.1.7 sending Release", all(f.asksForDNS(release), f.transmits(release)))
	t.Run("DHCP_CONF.4.1.8 sending Decline", all(f.asksForDNS(decline), f.transmits(decline)))
	t.Run("DHCP_CONF.4.1.9 receiving Reply", all(f.usesDNS(request, renew), f.usesDNS(request, rebind)))
	t.Run("DHCP_CONF.4.1.10 DUID", f.clientDUID())
}

func TestServerDNS(t *testing.T) {
	f := addresses
	t.Run("DHCP_CONF.5.1.1 name servers", f.dnsFormat(optionDNS))
	t.Run("DHCP_CONF.5.1.2 search list", f.dnsFormat(optionSearch))
	t.Run("DHCP_CONF.5.1.3 configuration", f.givesDNS(solicit, request, inform))
	t.Run("DHCP_CONF.5.1.4 sending Advertise", all(f.serves(solicit), f.givesDNS(solicit)))
	t.Run("DHCP_CONF.5.1.5 sending Reply", all(f.serves(f.sends[1:]...), f.givesDNS(request)))
	t.Run("DHCP_CONF.5.1.6 receiving Renew", f.givesDNS(renew))
	t.Run("DHCP_CONF.5.1.7 receiving Rebind", f.givesDNS(rebind))
	t.Run("DHCP_CONF.5.1.8 DUID", f.serverDUID())
}

func TestRelayDNS(t *testing.T) {
	f := addresses
	t.Run("DHCP_CONF.6.1.1 relaying Advertise", f.relaysDown(advertise, dnsAnswer...))
	t.Run("DHCP_CONF.6.1.2 relaying Reply", f.relaysDown(reply, dnsAnswer...))
	t.Run("DHCP_CONF.6.1.3 relaying Solicit", f.relaysUp(solicit, dnsQuestion))
	t.Run("DHCP_CONF.6.1.4 relaying Request", f.relaysUp(request, dnsQuestion))
	t.Run("DHCP_CONF.6.1.5 relaying Renew", f.relaysUp(renew, dnsQuestion))
	t.Run("DHCP_CONF.6.1.6 relaying Rebind", f.relaysUp(rebind, dnsQuestion))
}

func TestStatelessClient(t *testing.T) {
	f := stateless
	t.Run("DHCP_CONF.7.1.1 basic exchanges", f.exchangesEnd())
	t.Run("DHCP_CONF.7.1.2 constants", f.clientConstants())
	t.Run("DHCP_CONF.7.1.3 message format", f.formats(inform))
	t.Run("DHCP_CONF.7.1.4 Option Request", f.asksForDNS(inform))
	t.Run("DHCP_CONF.7.1.5 sending Information-request", all(f.transmits(inform), f.takesMaxRT(inform, d.OptionInfMaxRT), refreshes()))
	t.Run("DHCP_CONF.7.1.6 receiving Reply", f.usesDNS(inform, inform))
	t.Run("DHCP_CONF.7.1.7 invalid Reply", all(f.ignoresInvalidAnswers(inform), anonymousReply()))
	t.Run("DHCP_CONF.7.1.8 validation", f.clientValidation())
	t.Run("DHCP_CONF.7.1.9 DUID", f.clientDUID())
}

func TestStatelessServer(t *testing.T) {
	f := stateless
	t.Run("DHCP_CONF.8.1.1 basic exchange", f.serves(inform))
	t.Run("DHCP_CONF.8.1.2 transaction ID", f.echoesTransactionID())
	t.Run("DHCP_CONF.8.1.3 constants", f.serverConstants())
	t.Run("DHCP_CONF.8.1.4 message format", all(f.serves(inform), oneOptionPerVendor()))
	t.Run("DHCP_CONF.8.1.5 Server Identifier", f.serverID())
	t.Run("DHCP_CONF.8.1.6 DUID", f.serverDUID())
	t.Run("DHCP_CONF.8.1.7 name servers", f.dnsFormat(optionDNS))
	t.Run("DHCP_CONF.8.1.8 search list", f.dnsFormat(optionSearch))
	t.Run("DHCP_CONF.8.1.9 Relay Message", f.relayMessageOption())
	t.Run("DHCP_CONF.8.1.10 Interface-Id", f.interfaceID())
	t.Run("DHCP_CONF.8.1.11 configuration", f.givesDNS(inform))
	t.Run("DHCP_CONF.8.1.12 sending Reply", informs())
	t.Run("DHCP_CONF.8.1.13 sending Relay-reply", f.relayReplies())
	t.Run("DHCP_CONF.8.1.14 invalid Information-request", f.discardsInvalid(inform))
	t.Run("DHCP_CONF.8.1.15 validation", f.serverValidation())
}

func TestStatelessRelay(t *testing.T) {
	f := stateless
	t.Run("DHCP_CONF.9.1.1 basic exchanges", f.relaysExchanges())
	t.Run("DHCP_CONF.9.1.2 constants", f.relayConstants())
	t.Run("DHCP_CONF.9.1.3 message format", f.relayFormat())
	t.Run("DHCP_CONF.9.1.4 Relay Message", f.carriesAnything())
	t.Run("DHCP_CONF.9.1.5 relaying Reply", f.relaysDown(reply, dnsAnswer...))
	t.Run("DHCP_CONF.9.1.6 relaying Information-request", f.relaysUp(inform, dnsQuestion))
	t.Run("DHCP_CONF.9.1.7 invalid Relay-forward", f.discardsInvalidRelayForward())
	t.Run("DHCP_CONF.9.1.8 validation", f.relayValidation())
}

func TestPrefixClient(t *testing.T) {
	f := prefixes
	t.Run("DHCP_CONF.10.1.1 IA_PD and IA Prefix", all(f.formats(solicit, request), f.severalIAs(), f.hintsAtALength()))
	t.Run("DHCP_CONF.10.1.2 basic exchanges", f.lifeOfALease())
	t.Run("DHCP_CONF.10.1.3 constants", f.clientConstants())
	t.Run("DHCP_CONF.10.1.4 message format", all(f.formats(f.sends...), f.echoesServerID()))
	t.Run("DHCP_CONF.10.1.5 Client Identifier", f.keepsItsIdentity())
	t.Run("DHCP_CONF.10.1.6 DUID", f.clientDUID())
	t.Run("DHCP_CONF.10.1.7 Elapsed Time", f.retransmits(f.sends...))
	t.Run("DHCP_CONF.10.2.1 sending Solicit", all(f.transmits(solicit), f.firstSolicitWait()))
	t.Run("DHCP_CONF.10.2.2 the end of soliciting", f.endsSoliciting())
	t.Run("DHCP_CONF.10.2.3 sending Request", f.transmits(request))
	t.Run("DHCP_CONF.10.2.4 sending Renew", f.transmits(renew))
	t.Run("DHCP_CONF.10.2.5 sending Rebind", all(f.transmits(rebind), f.expires(), f.verifiesAfterAMove(rebind)))
	t.Run("DHCP_CONF.10.2.6 sending Release", f.transmits(release))
	t.Run("DHCP_CONF.10.3.1 receiving Advertise", f.takesAdvertise())
	t.Run("DHCP_CONF.10.3.2 receiving Reply", f.takesLeases())
	t.Run("DHCP_CONF.10.3.3 receiving a Reply that refuses", f.takesStatus())
	t.Run("DHCP_CONF.10.3.4 invalid Reply", all(f.ignoresInvalidAnswers(f.sends[1:]...), f.discardsBadLeases()))
	t.Run("DHCP_CONF.10.3.5 invalid Advertise", f.ignoresInvalidAnswers(solicit))
	t.Run("DHCP_CONF.10.3.6 validation", f.clientValidation())
}

func TestPrefixServer(t *testing.T) {
	f := prefixes
	t.Run("DHCP_CONF.11.1.1 basic exchanges", all(f.servesALife(), f.relayMessageOption()))
	t.Run("DHCP_CONF.11.1.2 IA_PD", all(f.ignoresClientsTimes(), oneSetOfTimers()))
	t.Run("DHCP_CONF.11.1.3 transaction ID", f.echoesTransactionID())
	t.Run("DHCP_CONF.11.1.4 constants", f.serverConstants())
	t.Run("DHCP_CONF.11.1.5 message format", f.serves(f.sends...))
	t.Run("DHCP_CONF.11.1.6 Server Identifier", f.serverID())
	t.Run("DHCP_CONF.11.1.7 Client Identifier", f.echoesClientID())
	t.Run("DHCP_CONF.11.1.8 Status Code", f.statusFormat())
	t.Run("DHCP_CONF.11.1.9 DUID", f.serverDUID())
	t.Run("DHCP_CONF.11.2.1 sending Advertise", f.advertises())
	t.Run("DHCP_CONF.11.2.2 sending Reply", f.serves(f.sends[1:]...))
	t.Run("DHCP_CONF.11.3.1 receiving Solicit", f.takesSolicit())
	t.Run("DHCP_CONF.11.3.2 receiving Request", f.takesRequest())
	t.Run("DHCP_CONF.11.3.3 receiving Renew", f.extends(renew))
	t.Run("DHCP_CONF.11.3.4 receiving Rebind", f.extends(rebind))
	t.Run("DHCP_CONF.11.3.5 receiving Release", f.takesBack(release))
	t.Run("DHCP_CONF.11.3.6 invalid Solicit", f.discardsInvalid(solicit))
	t.Run("DHCP_CONF.11.3.7 invalid Request", f.discardsInvalid(request))
	t.Run("DHCP_CONF.11.3.8 invalid Renew", f.discardsInvalid(renew))
	t.Run("DHCP_CONF.11.3.9 invalid Rebind", f.discardsInvalid(rebind))
	t.Run("DHCP_CONF.11.3.10 invalid Release", f.discardsInvalid(release))
	t.Run("DHCP_CONF.11.3.11 validation", f.serverValidation())
}

func TestPrefixClientDNS(t *testing.T) {
	f := prefixes
	t.Run("DHCP_CONF.12.1.1 Option Request", f.asksForDNS(f.sends...))
	t.Run("DHCP_CONF.12.1.2 sending Solicit", all(f.asksForDNS(solicit), f.transmits(solicit)))
	t.Run("DHCP_CONF.12.1.3 sending Request", all(f.asksForDNS(request), f.transmits(request)))
	t.Run("DHCP_CONF.12.1.4 sending Renew", all(f.asksForDNS(renew), f.transmits(renew), f.usesDNS(request, renew)))
	t.Run("DHCP_CONF.12.1.5 sending Rebind", all(f.asksForDNS(rebind), f.transmits(rebind), f.usesDNS(request, rebind)))
	t.Run("DHCP_CONF.12.1.6 sending Release", all(f.asksForDNS(release), f.transmits(release)))
	t.Run("DHCP_CONF.12.1.7 DUID", f.clientDUID())
}

func TestPrefixServerDNS(t *testing.T) {
	f := prefixes
	t.Run("DHCP_CONF.13.1.1 name servers", f.dnsFormat(optionDNS))
	t.Run("DHCP_CONF.13.1.2 search list", f.dnsFormat(optionSearch))
	t.Run("DHCP_CONF.13.1.3 configuration", f.givesDNS(solicit, request, inform))
	t.Run("DHCP_CONF.13.1.4 sending Advertise", all(f.serves(solicit), f.givesDNS(solicit)))
	t.Run("DHCP_CONF.13.1.5 sending Reply", all(f.serves(f.sends[1:]...), f.givesDNS(request)))
	t.Run("DHCP_CONF.13.1.6 receiving Renew", f.givesDNS(renew))
	t.Run("DHCP_CONF.13.1.7 receiving Rebind", f.givesDNS(rebind))
	t.Run("DHCP_CONF.13.1.8 DUID", f.serverDUID())
}
