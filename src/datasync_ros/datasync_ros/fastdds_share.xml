<?xml version="1.0" encoding="UTF-8"?>
<!-- The settings of fastdds.xml, for the processes of a follower's share. Each process announces
     itself to every other, so these do so less often. -->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <participant profile_name="datasync" is_default_profile="true">
      <rtps>
        <defaultUnicastLocatorList>
          <locator>
            <udpv4/>
          </locator>
        </defaultUnicastLocatorList>
        <builtin>
          <discovery_config>
            <leaseAnnouncement>
              <sec>9</sec>
            </leaseAnnouncement>
            <leaseDuration>
              <sec>45</sec>
            </leaseDuration>
            <!-- The processes of a share get different counts, so that they announce in turn. -->
            <initialAnnouncements>
              <count>5</count>
              <period>
                <sec>0</sec>
                <nanosec>300000000</nanosec>
              </period>
            </initialAnnouncements>
          </discovery_config>
        </builtin>
        <propertiesPolicy>
          <properties>
            <property>
              <name>fastdds.type_propagation</name>
              <value>disabled</value>
            </property>
          </properties>
        </propertiesPolicy>
      </rtps>
    </participant>
  </profiles>
</dds>
