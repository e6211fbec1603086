<?xml version="1.0" encoding="UTF-8"?>
<!-- The settings of fastdds.xml, for the processes of a follower's share. Each process announces
     itself to every other, so these do so less often and in fewer bytes. -->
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
              <sec>7</sec>
            </leaseAnnouncement>
            <leaseDuration>
              <sec>36</sec>
            </leaseDuration>
            <!-- Each of these makes up for the rarer ones later, if the first are lost. -->
            <initialAnnouncements>
              <count>10</count>
              <period>
                <sec>0</sec>
                <nanosec>200000000</nanosec>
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
            <property>
              <name>fastdds.physical_data.host</name>
              <value>-</value>
              <propagate>false</propagate>
            </property>
            <property>
              <name>fastdds.physical_data.user</name>
              <value>-</value>
              <propagate>false</propagate>
            </property>
            <property>
              <name>fastdds.physical_data.process</name>
              <value>-</value>
              <propagate>false</propagate>
            </property>
          </properties>
        </propertiesPolicy>
      </rtps>
    </participant>
  </profiles>
</dds>
