package tun

import "errors"

// windowsDriverIDs are the component ids of TAP-Windows: as current drivers
// register, and as older ones did.
func windowsDriverIDs() []string { return []string{`root\tap0901`, "tap0901"} }

// openFirst tries each driver in turn. If all fail it returns every error, since the
// one that matters is from the driver that is installed.
func openFirst[Driver, File any](drivers []Driver, open func(Driver) (File, error)) (file File, failures error) {
	for _, driver := range drivers {
		opened, err := open(driver)
		if err == nil {
			return opened, nil
		}
		failures = errors.Join(failures, err)
	}
	return file, failures
}
