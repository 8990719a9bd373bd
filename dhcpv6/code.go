package dhcpv6

import "strconv"

// Code is the number of an option.
type Code uint16

// The codes of the options that have a type in this package.
const (
	CodeClientID            Code = 1
	CodeServerID            Code = 2
	CodeIANA                Code = 3
	CodeIATA                Code = 4
	CodeIAAddress           Code = 5
	CodeOptionRequest       Code = 6
	CodePreference          Code = 7
	CodeElapsedTime         Code = 8
	CodeRelayed             Code = 9
	CodeAuthentication      Code = 11
	CodeServerUnicast       Code = 12
	CodeStatus              Code = 13
	CodeRapidCommit         Code = 14
	CodeUserClass           Code = 15
	CodeVendorClass         Code = 16
	CodeVendorData          Code = 17
	CodeInterfaceID         Code = 18
	CodeReconfigureMessage  Code = 19
	CodeReconfigureAccept   Code = 20
	CodeSIPDomains          Code = 21
	CodeSIPServers          Code = 22
	CodeDNSServers          Code = 23
	CodeDomainSearch        Code = 24
	CodeIAPD                Code = 25
	CodeIAPrefix            Code = 26
	CodeNISServers          Code = 27
	CodeNISPlusServers      Code = 28
	CodeNISDomain           Code = 29
	CodeNISPlusDomain       Code = 30
	CodeSNTPServers         Code = 31
	CodeRefreshTime         Code = 32
	CodeRemoteID            Code = 37
	CodeFQDN                Code = 39
	CodePOSIXTimeZone       Code = 41
	CodeTimeZoneName        Code = 42
	CodeNTPServer           Code = 56
	CodeBootFileURL         Code = 59
	CodeBootFileParams      Code = 60
	CodeClientArch          Code = 61
	CodePrefixExclude       Code = 67
	CodeClientLinkLayerAddr Code = 79
	CodeSolMaxRT            Code = 82
	CodeInfMaxRT            Code = 83
	CodeRelayPort           Code = 135
	CodeAddrParams          Code = 251
)

var codeNames = [...]string{
	CodeClientID:            "Client Identifier",
	CodeServerID:            "Server Identifier",
	CodeIANA:                "IA_NA",
	CodeIATA:                "IA_TA",
	CodeIAAddress:           "IA Address",
	CodeOptionRequest:       "Option Request",
	CodePreference:          "Preference",
	CodeElapsedTime:         "Elapsed Time",
	CodeRelayed:             "Relay Message",
	CodeAuthentication:      "Authentication",
	CodeServerUnicast:       "Server Unicast",
	CodeStatus:              "Status Code",
	CodeRapidCommit:         "Rapid Commit",
	CodeUserClass:           "User Class",
	CodeVendorClass:         "Vendor Class",
	CodeVendorData:          "Vendor-specific Information",
	CodeInterfaceID:         "Interface-Id",
	CodeReconfigureMessage:  "Reconfigure Message",
	CodeReconfigureAccept:   "Reconfigure Accept",
	CodeSIPDomains:          "SIP Domains",
	CodeSIPServers:          "SIP Servers",
	CodeDNSServers:          "DNS Servers",
	CodeDomainSearch:        "Domain Search List",
	CodeIAPD:                "IA_PD",
	CodeIAPrefix:            "IA Prefix",
	CodeNISServers:          "NIS Servers",
	CodeNISPlusServers:      "NIS+ Servers",
	CodeNISDomain:           "NIS Domain",
	CodeNISPlusDomain:       "NIS+ Domain",
	CodeSNTPServers:         "SNTP Servers",
	CodeRefreshTime:         "Information Refresh Time",
	CodeRemoteID:            "Remote-Id",
	CodeFQDN:                "Client FQDN",
	CodePOSIXTimeZone:       "POSIX Time Zone",
	CodeTimeZoneName:        "Time Zone Name",
	CodeNTPServer:           "NTP Server",
	CodeBootFileURL:         "Boot File URL",
	CodeBootFileParams:      "Boot File Parameters",
	CodeClientArch:          "Client Architecture",
	CodePrefixExclude:       "Prefix Exclude",
	CodeClientLinkLayerAddr: "Client Link-Layer Address",
	CodeSolMaxRT:            "SOL_MAX_RT",
	CodeInfMaxRT:            "INF_MAX_RT",
	CodeRelayPort:           "Relay Source Port",
	CodeAddrParams:          "Address Parameters",
}

// String returns the option's name, or "option N".
func (c Code) String() string {
	if int(c) < len(codeNames) && codeNames[c] != "" {
		return codeNames[c]
	}
	return "option " + strconv.Itoa(int(c))
}
